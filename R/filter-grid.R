#' Filter one or two states on a grid
#'
#' Carries the whole posterior as masses on a grid, which is laid anew over it at each time. It
#' suits any shape of posterior, and is the reference against which to check other filters.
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
    n = n, method = check_choice(method, "method", c("exact", "malliavin")),
    keep = check_choice(keep, "keep", c("summary", "loglik")), level = check_level(level)
  ))
  if (method == "malliavin") {
    settings[c("paths", "seed")] <- list(check_count(paths, "paths", 1e9 / n - 1), check_seed(seed))
  }
  start_filter("grid", model, data, settings, params, inputs, threads)
}

why_no_grid <- function(spec, densities) {
  compiled <- spec$compiled
  roles <- compiled$columns$role
  own_noise <- function(density) {
    !is.null(density) && !any(density$fixed & !is_constant_state(compiled)[roles == "state"])
  }
  if (is.null(compiled$contexts)) {
    "it needs the model's text"
  } else if (sum(roles == "state") > 2L || any(roles == "lag")) {
    "it takes one or two states, and no lags"
  } else if (is.null(densities$init) || any(densities$init$fixed & starts_at_random(compiled))) {
    "the density of the states in `init` cannot be found from its text"
  } else if (spec$method == "malliavin") {
    why_no_malliavin(compiled)
  } else if (!own_noise(densities$step)) {
    "each state must be a constant, or have noise of its own whose density can be found from the text"
  }
}

starts_at_random <- function(compiled) {
  init <- compiled$stages$init
  graph_depends(init$graph, init$outputs[compiled$columns$role[seq_len(compiled$carried)] == "state"], integer(), TRUE)
}

as_grid_spec <- function(spec) {
  compiled <- spec$compiled
  states <- which(compiled$columns$role == "state")
  small <- length(states) <= 2L && !"lag" %in% compiled$columns$role
  densities <- lapply(c(init = "init", step = "step"), function(block) {
    if (small) block_density(compiled, block, after = length(states))
  })
  problem <- why_no_grid(spec, densities)
  if (!is.null(problem)) refuse_method(spec$method, problem, "`particle_filter()`")
  ranges <- state_ranges(compiled, spec$params)
  start <- c(state_axes(compiled, ranges$start, states), list(whole = densities$init$whole))
  later <- c(state_axes(compiled, ranges$later, states), list(whole = densities$step$whole %||% FALSE))
  later$whole[later$constant] <- start$whole[later$constant]
  start$constant[] <- FALSE
  exact <- spec$method == "exact"
  spec$grid <- list(
    states = length(states), start = start, later = later, init_density = densities$init$stage,
    step_density = if (exact) densities$step$stage, paths = spec$paths %||% 0L, depth = if (exact) 36 else 14
  )
  if (!exact) {
    paths <- paths_model(compiled, malliavin_step(compiled, !is.null(spec$model$blocks$flow)), 0)
    spec$grid$malliavin <- spec_system(replace(spec, c("compiled", "scores"), list(paths, FALSE)))
    check_memory(200 * spec$n * spec$paths, "Lower `paths`.")
  }
  spec$compiled$columns$role[-states] <- "unshown"
  spec[c("engine", "warn")] <- list(if (exact) run_exact_grid else run_malliavin_grid, warn_grid)
  spec
}

run_grid <- function(request, grid, saved) {
  result <- .Call(C_engine_grid, c(request, list(grid = grid, saved = saved)))
  if (is.null(result$fault)) result$outcomes <- rbind(NA, result$logliks, 0)
  result
}

with_impossible_rows <- function(result, plan) {
  result$impossible_rows <- plan$schedule$first_rows[result$logliks == -Inf] - 1L
  result
}

run_exact_grid <- function(spec, request, plan) {
  series <- plan$schedule$series
  result <- run_grid(request, spec$grid, series$grid)
  if (!is.null(result$fault)) {
    return(result)
  }
  coarser <- replace(request, "n", list(as.integer(0.7 * spec$n)))
  check <- run_grid(coarser, replace(spec$grid, "depth", 24), series$replicates[[1L]]$grid)
  if (!is.null(check$fault)) {
    return(check)
  }
  drift <- (series$replicates[[1L]]$drift %||% 0) + cumsum(finite_gaps(check$logliks, result$logliks))
  result$coarse <- abs(drift) > 0.1
  if (!is.null(request$variables)) {
    main <- matrix(result$summaries, length(summary_fields))
    gaps <- mean_gaps(check$summaries, result$summaries, request$variables$angle)
    far <- abs(gaps) > 0.05 * pmax(main[2L, ], 0.02 * (request$variables$level > 0L)) + 1e-9 * abs(main[1L, ])
    result$coarse <- result$coarse | colSums(matrix(far, ncol = length(drift))) > 0
  }
  result[c("replicates", "loglik_variance")] <- list(list(list(grid = check$grid, drift = drift[length(drift)])), 0)
  with_impossible_rows(result, plan)
}

finite_gaps <- function(x, y) ifelse(x == y, 0, pmin(pmax(x - y, -1e6), 1e6))

run_malliavin_grid <- function(spec, request, plan) {
  series <- plan$schedule$series
  plan_of_replicates <- replicate_plan(spec$paths, fewest = 50L)
  result <- with_replicates(request, plan_of_replicates, series$replicates, function(request, size, saved) {
    run_grid(request, replace(spec$grid, "paths", size %||% spec$paths), if (is.null(size)) series$grid else saved$grid)
  })
  if (is.null(result$fault)) with_impossible_rows(result, plan) else result
}

warn_grid <- function(spec, planned, results) {
  warn_impossible(replace(spec, "scores", FALSE), planned, results)
  warn_lost_replicates(results, "paths")
  first <- marked_visits(planned, results, function(result) seq_along(result$coarse) %in% match(TRUE, result$coarse))
  if (!is.null(first)) {
    warn_reckon(
      "grid", sprintf("A coarser grid gives a different answer from %s, so this one may be off too.", first),
      "Raise `n` until the answer settles. A step whose noise is small beside the posterior needs many points.",
      "An observation far out in the tails needs `particle_filter(rescue = TRUE)`."
    )
  }
}

# The last grid as a cloud of equally weighted draws, each its own family.
grid_as_cloud <- function(series, n, carried) {
  grid <- series$grid
  cells <- findInterval((seq_len(n) - 0.5) / n, cumsum(grid$mass), left.open = TRUE) + 1L
  particles <- matrix(0, n, carried)
  particles[, seq_len(ncol(grid$points))] <- grid$points[pmin(cells, length(grid$mass)), ]
  series$cloud <- with_families(list(particles = particles, steps_taken = 0, rows_seen = 0), rep(1L, n))
  series
}
