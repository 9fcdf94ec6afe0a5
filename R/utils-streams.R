# Random streams. The engine's are named by a seed and some labels; R's own serves only callbacks.

as_stream <- function(seed, ...) {
  labels <- as.character(c(...))
  list(seed = seed, labels = labels)
}

substream <- function(stream, ...) {
  as_stream(stream$seed, stream$labels, ...)
}

# Hands out independent draws from one seed, in the order that they are asked for.
new_generator <- function(seed, label) {
  calls <- 0L
  stream <- function() {
    calls <<- calls + 1L
    as_stream(seed, label, calls)
  }
  uniform <- function(count) {
    engine_uniforms(stream(), 0, count)
  }
  normal <- function(rows, columns) {
    uniforms <- uniform(rows * columns)
    matrix(stats::qnorm(uniforms), rows, columns)
  }
  resample <- function(log_weights, count) {
    resample_logs(log_weights, count, "systematic", stream())
  }
  list(
    stream = stream,
    uniform = uniform,
    normal = normal,
    resample = resample
  )
}

# Runs code that reseeds R's generator, and puts the user's stream back.
with_own_stream <- function(code) {
  saved <- globalenv()$.Random.seed
  on.exit(restore_stream(saved))
  code
}

restore_stream <- function(saved) {
  global <- globalenv()
  if (!is.null(saved)) {
    global$.Random.seed <- saved
  } else if (!is.null(global$.Random.seed)) {
    rm(".Random.seed", envir = global)
  }
}

seed_callback <- function(seed) {
  set.seed(seed, kind = "Mersenne-Twister", normal.kind = "Inversion", sample.kind = "Rejection")
}

# Number `first` of a stream, from 0, and those after it.
engine_uniforms <- function(stream, first, count) {
  .Call(C_engine_uniforms, stream, first, count)
}

resampling_schemes <- c("systematic", "stratified", "residual", "multinomial")

# The parents of `n` children, in increasing order.
resample_logs <- function(log_weights, n, method, stream) {
  request <- list(
    log_weights = log_weights,
    n = n,
    resample = method,
    stream = stream,
    path = vector_path()
  )
  .Call(C_engine_resample, request)
}
