# Random streams. The engine's are named by a seed and some labels; R's own serves only callbacks.

as_stream <- function(seed, ...) list(seed = seed, labels = as.character(c(...)))

substream <- function(stream, ...) as_stream(stream$seed, stream$labels, ...)

# Hands out independent draws from one seed, in the order that they are asked for.
new_generator <- function(seed, label) {
  calls <- 0L
  labels <- function() c(label, calls <<- calls + 1L)
  stream <- function() as_stream(seed, labels())
  uniform <- function(count) engine_uniforms(stream(), 0, count)
  list(
    seed = seed, labels = labels, stream = stream, uniform = uniform,
    normal = function(rows, columns) matrix(stats::qnorm(uniform(rows * columns)), rows, columns),
    resample = function(log_weights, count) resample_logs(log_weights, count, "systematic", stream())
  )
}

# Runs code that reseeds R's generator, and puts the user's stream back.
with_own_stream <- function(code) {
  saved <- globalenv()$.Random.seed
  on.exit(if (is.null(saved)) {
    rm(list = intersect(".Random.seed", names(globalenv())), envir = globalenv())
  } else {
    assign(".Random.seed", saved, envir = globalenv())
  })
  code
}

seed_callback <- function(seed) {
  set.seed(seed, kind = "Mersenne-Twister", normal.kind = "Inversion", sample.kind = "Rejection")
}

engine_uniforms <- function(stream, first, count) .Call(C_engine_uniforms, stream, first, count)

resampling_schemes <- c("systematic", "stratified", "residual", "multinomial")

resample_logs <- function(logs, n, method, stream) {
  .Call(C_engine_resample, list(log_weights = logs, n = n, resample = method, stream = stream, path = vector_path()))
}
