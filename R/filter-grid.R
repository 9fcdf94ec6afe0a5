#' Filter one or two states on a grid
#'
#' Carries the whole posterior as masses on a grid, which is laid anew over it at each time. It
#' suits any shape of posterior, and is the reference against which to check other filters.
#'
#' `r method_help("grid")`
#'
#' `"exact"` sums the model's transition density over the grid, at a cost of `n^2` a step for one
#' state and `n^4` for two. It draws nothing, so `mcse` is 0. It runs again on a coarser and narrower
#' grid, and warns if that changes the answer. A bounded state is gridded on a log or logit scale, and
#' a whole-number one at every value. Each state must be a constant or have noise of its own.
#'
#' `"malliavin"` estimates the prediction from `paths` simulated from each point (Pequito 2010), as
#' [transition_density()] does. It takes one state, crosses all the sub-steps between two rows at once,
#' and sees nothing beyond its paths. Its `mcse` comes from 16 smaller runs beside it, and leaves out
#' the error of the grid.
#'
#' Results cover the states, and not what the model reports. [predict()][predict.reckon_model()] starts
#' from draws of the last grid; [smooth_states()] and [augment()][augment.reckon_filter()] use particles.
#'
#' @inheritParams gaussian_filter
#' @param n Whole number or `NULL`. The points along each state; the default is 100 for one state and
#'   40 for two.
#' @param method String. `"exact"` or `"malliavin"`.
#' @param paths Whole number. The paths from each point, for `"malliavin"`.
#' @returns A `reckon_grid_filter`. Read it with the functions of [reckon_results], and carry it on with
#'   [update()][update.reckon_filter()]. [particles()] gives the last grid and its masses.
#' @inherit transition_density references
#' @export
#' @examples
#' grid_filter(example_model("nile"), Nile)
#' logLik(grid_filter(example_model("nile"), Nile, n = 30, method = "malliavin", seed = 1))
grid_filter <- function(model, data, n = NULL, method = "exact", ..., paths = 200, keep = "summary", level = 0.95,
                        params = NULL, time = NULL, by = NULL, gaps = "step", inputs = NULL,
                        interpolate = "constant", seed = NULL, threads = NULL) {
  check_no_dots(...)
  model <- open_saved(model, "reckon_model")
  roles <- compile_model(model, override_params(model$params, params))$columns$role
  states <- sum(roles == "state")
  n <- check_count(n %||% if (states == 1L) 100 else 40, "n", if (states == 1L) 1e5 else 1000)
  if (n < 8L) stop_argument("n", "at least 8", as.double(n))
  settings <- c(reading_settings(time, by, gaps, interpolate), list(
    n = n, method = check_method(method, "grid"),
    keep = check_choice(keep, "keep", c("summary", "loglik")), level = check_level(level)
  ))
  if (method == "malliavin") {
    settings[c("paths", "seed")] <- list(check_count(paths, "paths", 1e9 / n - 1), check_seed(seed))
  }
  start_filter("grid", model, data, settings, params, inputs, threads)
}

# The grid that checks an exact one has this share of its points. They disagree once their log-likelihoods differ by
# `loglik`, or a mean by this share of its sd; a category's probability is taken to have at least `least_sd`.
grid_check <- list(points = 0.7, loglik = 0.1, mean = 0.05, least_sd = 0.02)

# Adds each series' `coarse_times`, at which a coarser and narrower grid disagrees. That grid is kept as a replicate.
with_grid_check <- function(spec, planned, runs, results) {
  request <- spec$request
  request$n <- as.integer(grid_check$points * request$n)
  request$log_mass_range <- log_mass_ranges[["check"]]
  runs <- lapply(runs, function(run) replace(run, "saved", list(run$saved$replicates[[1L]])))
  checks <- run_engine(spec, planned, runs, request)
  Map(results, checks, runs, f = function(result, check, run) {
    drift <- (run$saved$drift %||% 0) + cumsum(finite_gaps(check$loglik, result$loglik))
    disagrees <- abs(drift) > grid_check$loglik
    if (!is.null(result$summaries)) disagrees <- disagrees | means_disagree(result, check, request$variables)
    result$coarse_times <- which(disagrees)
    result$state$replicates <- list(list(grid = check$state$grid, drift = drift[length(drift)]))
    result
  })
}

finite_gaps <- function(x, y) ifelse(x == y, 0, pmin(pmax(x - y, -1e6), 1e6))

# For each time.
means_disagree <- function(result, check, variables) {
  main <- as_fields(result$summaries, summary_fields)
  gaps <- mean_gaps(check$summaries, result$summaries, variables$angle)
  spread <- pmax(main$sd, grid_check$least_sd * (variables$level > 0L))
  is_far <- abs(gaps) > grid_check$mean * spread + 1e-9 * abs(main$mean)
  colSums(matrix(is_far, ncol = length(result$loglik)), na.rm = TRUE) > 0
}

warn_grid <- function(spec, planned, results) {
  warn_impossible(spec, planned, results, has_particles = FALSE)
  warn_lost_replicates(results, "paths")
  first <- marked_times(planned, results, function(result) utils::head(result$coarse_times, 1L))
  if (!is.null(first)) {
    warn_reckon(
      "grid",
      sprintf("A coarser grid gives a different answer from %s, so this one may be off too.", first),
      "Raise `n` until the answer settles. A step whose noise is small beside the posterior needs many points.",
      "An observation far out in the tails needs `particle_filter(rescue = TRUE)`."
    )
  }
}

# The last grid as a cloud of equally weighted draws, each its own family.
grid_as_cloud <- function(series, n, carried) {
  grid <- series$grid
  probabilities <- (seq_len(n) - 0.5) / n
  cells <- findInterval(probabilities, cumsum(grid$mass), left.open = TRUE) + 1L
  cells <- pmin(cells, length(grid$mass))
  particles <- matrix(0, n, carried)
  particles[, seq_len(ncol(grid$points))] <- grid$points[cells, ]
  cloud <- list(particles = particles, steps_taken = 0, rows_seen = 0)
  series$cloud <- with_families(cloud, rep(1L, n))
  series
}
