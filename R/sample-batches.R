# An expectation from batches of draws. The engine gives the batches' moments: their `means` and their sums of `squares`
# about those, each with a row for an output and a column for a batch.

batch_count <- 32L

is_evenly_spread <- function(method) {
  method %in% c("stratified", "quasi")
}

# Gives the `mean` and `mcse`, the `batches` of means with their `counts` and `squares`, and the `n` used.
estimate_once <- function(spec, n, attempt) {
  method <- spec$method
  stream <- as_stream(spec$seed, "expect", attempt)
  request <- static_request(spec$params, stream)
  request$stage <- spec$integrand$stage
  if (!is.null(spec$integrand$noise_size)) {
    return(tuned_estimate(spec, n, request))
  }
  per_draw <- if (method == "antithetic") 2L else 1L
  counts <- batch_sizes(method, n %/% per_draw)
  request$counts <- counts
  request$spread <- method
  request$pairs <- method == "control"
  moments <- run_batches(engine_moments, request, spec)
  estimate <- if (method == "control") {
    controlled_estimate(moments, counts, spec)
  } else {
    pooled_estimate(moments, counts, is_evenly_spread(method))
  }
  estimate$n <- per_draw * sum(counts)
  estimate
}

# Evenly spread batches must be of one size, which for a Sobol sequence is a power of 2.
batch_sizes <- function(method, n) {
  if (!is_evenly_spread(method)) {
    return(split_evenly(n, batch_count))
  }
  size <- n %/% batch_count
  if (method == "quasi") {
    size <- 2^floor(log2(size))
  }
  rep(size, n %/% size)
}

split_evenly <- function(total, parts) {
  ends <- seq(0, total, length.out = parts + 1L)
  diff(round(ends))
}

# The proposal is tuned in so many rounds, which take a fifth of the draws up to a limit for each.
tuning_rounds <- 8L
most_pilot_draws <- 20000L

# With no more random numbers than this, the wide part of the proposal reaches everywhere.
most_unchecked_noise <- 2L

# The random numbers that one batch may hold in memory.
most_batch_noise <- 4e6

tuned_estimate <- function(spec, n, request) {
  size <- spec$integrand$noise_size
  pilot <- min(n %/% (5L * tuning_rounds), most_pilot_draws)
  batches <- ceiling(n / most_batch_noise * size)
  counts <- split_evenly(n - pilot * tuning_rounds, max(batches, batch_count))
  request$size <- size
  request$rounds <- tuning_rounds
  request$pilot <- pilot
  request$counts <- counts
  request$checks <- size > most_unchecked_noise
  moments <- run_batches(engine_tuned_moments, request, spec)
  estimate <- pooled_estimate(moments, counts)
  estimate$n <- n + moments$extra_draws
  estimate$misses <- !moments$covers
  estimate
}

engine_moments <- function(request) .Call(C_engine_moments, request)

engine_tuned_moments <- function(request) .Call(C_engine_tuned_moments, request)

run_batches <- function(routine, request, spec) {
  result <- call_sampler(routine, request, spec)
  fault <- result$fault
  if (!is.null(fault$node)) {
    # Translating again, with a watch on the faulty node, stops at the line that made it.
    fault$when <- "one draw"
    translate_integrand(spec, watch = fault)
  }
  if (!is.null(fault) || !is.null(result$failure)) {
    stop_reckon("nan", "The integrand is NaN for some draws.", "`method = \"crude\"` may name the line.")
  }
  moments <- c("means", "squares")
  result[moments] <- lapply(result[moments], matrix, ncol = length(request$counts))
  result
}

# If the batches are `replicates`, the draws within each depend on one another, and only their means tell the error.
pooled_estimate <- function(moments, counts, replicates = FALSE) {
  total <- sum(counts)
  means <- moments$means
  mean <- c(means %*% counts) / total
  between <- sweep((means - mean)^2, 2L, counts, `*`)
  squares <- moments$squares + between
  if (replicates) {
    degrees <- length(counts) - 1
    # So that 1.96 standard errors make a 95% interval.
    widening <- stats::qt(0.975, degrees) / stats::qnorm(0.975)
    mcse <- widening * sqrt(rowSums(between) / degrees / total)
  } else {
    mcse <- sqrt(rowSums(squares) / (total - 1) / total)
  }
  list(
    mean = mean,
    mcse = guarded_mcse(mcse, mean, means),
    batches = means,
    counts = counts,
    squares = squares
  )
}

# Below this, a mean's squares underflow.
least_squarable <- 1e-140

# No estimate that varies is more exact than a double.
least_relative_mcse <- 1e-15

guarded_mcse <- function(mcse, mean, batch_means) {
  size <- abs(mean)
  for (i in which(size > 0 & size < least_squarable)) {
    ratios <- batch_means[i, ] / mean[i]
    mcse[i] <- size[i] * standard_error(ratios)
  }
  floored <- pmax(mcse, least_relative_mcse * size)
  ifelse(mcse > 0, floored, mcse)
}
