# Simulates from a fit: onward from the end of its data, or afresh from `init`.

#' @rdname reckon_fits
#' @export
simulate.reckon_fit <- function(object, nsim = 1, seed = NULL, times = NULL, data = NULL, ..., horizon = NULL,
                                draws = 400) {
  fit <- open_saved(object, "reckon_fit")
  given <- simulation_arguments(...)
  settings <- simulation_settings(nsim, seed)
  problem <- fit$problem
  is_own_data <- is.null(times) && is.null(data) && is.null(horizon)
  if (is_own_data) data <- problem_table(problem)
  reading <- problem$settings[reading_names]
  chosen_reading <- given[names(given) %in% reading_names]
  reading[names(chosen_reading)] <- chosen_reading
  fit$problem$settings[reading_names] <- reading <- do.call(reading_settings, reading)
  request <- list(times = times, data = data, horizon = horizon)
  if (!is_own_data && goes_on_from_data(fit$problem, request, given$inputs)) {
    return(simulate_onward(fit, settings, c(request, given[!names(given) %in% reading_names]), draws))
  }
  # New rows need not have the fit's columns of times and series.
  for (name in setdiff(c("time", "by"), names(given))) {
    is_usable <- is_own_data || any(loose_name(reading[[name]]) %in% loose_name(names(data)))
    if (!is_usable || identical(reading[[name]], "sim")) reading[name] <- list(NULL)
  }
  simulate_afresh(fit, settings, request, reading, given)
}

reading_names <- c("time", "by", "gaps", "interpolate")

# Those that were given.
simulation_arguments <- function(..., params, time, by, gaps, inputs, interpolate, threads) {
  check_no_dots(...)
  given <- as.character(names(match.call())[-1L])
  mget(given, environment())
}

# A problem's data as one table.
problem_table <- function(problem) {
  if (length(problem$batches) == 1L) {
    return(problem$data[[1L]])
  }
  bind_tables(lapply(problem$batches, function(batch) batch$rows$table$columns))
}

# Whether the rows that are asked for lie past the fit's, with a message if only some do.
goes_on_from_data <- function(problem, request, inputs) {
  if (!is.null(request$horizon)) {
    return(TRUE)
  }
  # Rows that do not suit the fit's series or clock may still suit a fresh start, which reports any fault of theirs.
  leads <- tryCatch(
    suppressMessages(leads_over_data(problem, request, inputs), classes = "reckon_message"),
    reckon_error = function(error) NULL
  )
  is_past_data <- length(leads) > 0L && !anyNA(leads) && all(leads >= 0) && any(leads > 0)
  if (!is_past_data && any(leads > 0, na.rm = TRUE)) {
    inform_reckon(
      "The simulations start from `init` and do not follow the data, as only some of their rows lie past the fit's.",
      "To go on from the data, give only later times, or a `horizon`."
    )
  }
  is_past_data
}

# How far each row is past the last of its series; NA for a series that the fit lacks, and NULL if there are no times.
leads_over_data <- function(problem, request, inputs) {
  fit <- c(problem[c("time_column", "telling_date")], problem$course, list(settings = problem$settings))
  spec <- continue_spec(problem, "simulate", list(), NULL, inputs, 1L)
  rows <- future_rows(fit, spec, NULL, request$data, request$times)
  if (is.null(rows$time)) {
    return(NULL)
  }
  panel <- index_series(rows, fit$series)
  last <- series_pasts(fit$series[panel$labels], length(panel$labels))$last
  timestamps <- as_timestamps(fit$clock, rows$time, "`times`")
  leads <- timestamps - last[panel$series]
  leads * (abs(leads) > tie_tolerance(timestamps))
}

# `request` has the further arguments for a filter's `simulate()`.
simulate_onward <- function(fit, settings, request, draws) {
  run <- function(filter, nsim, seed) do.call(simulate, c(list(filter, nsim, seed), request))
  if (inherits(fit, "reckon_mle")) {
    return(run(filter_at_estimates(fit, request$threads), settings$n, settings$seed))
  }
  draws <- check_count(draws, "draws", 1e5)
  items <- simulation_items(fit, min(settings$n, draws), settings$seed)
  shared <- pool_filter(fit, fewest_pool_particles)
  stacked_simulations(items, settings$n, function(item, nsim) {
    run(filter_draw(item, shared, request$threads), nsim, item$seed)
  })
}

simulate_afresh <- function(fit, settings, request, reading, given) {
  start <- unfitted(fit$problem$model, reading)
  start$inputs <- fit$problem$inputs
  run <- function(item, nsim) {
    start$params <- item$params
    settings <- simulation_settings(nsim, item$seed)
    spec <- continue_spec(start, "simulate", settings, given$params, given$inputs, given$threads)
    simulate_rows(spec, chosen_rows(spec, request$times, request$data, "data"))
  }
  if (inherits(fit, "reckon_mle")) {
    return(run(list(params = fit$params, seed = settings$seed), settings$n))
  }
  nsim <- check_count(settings$n, "nsim", 1e6)
  items <- simulation_items(fit, nsim, settings$seed, request$data, given$params)
  stacked_simulations(items, nsim, run)
}

# Independent draws of the `params` from a posterior, each with a `seed`.
simulation_items <- function(fit, count, seed, data = NULL, given = NULL) {
  uniforms <- matrix(engine_uniforms(as_stream(seed, "posterior"), 0, 2 * count), 2L)
  weights <- normalised(fit$log_weights %||% numeric(nrow(fit$values)))
  rows <- pick_by_weight(weights, uniforms[1L, ])
  params <- with_new_series(posterior_params(fit, rows), fit, rows, data, given, seed)
  Map(list, params = params, seed = floor(uniforms[2L, ] * 2^52))
}

# The simulations take the items in turn. `run(item, nsim)` gives one item's table.
stacked_simulations <- function(items, nsim, run) {
  tables <- lapply(seq_along(items), function(i) {
    sims <- seq.int(i, nsim, by = length(items))
    # Every item reads the same rows.
    table <- suppressMessages(run(items[[i]], length(sims)), classes = if (i > 1L) "reckon_message")
    replace(as.list(table), "sim", list(sims[table$sim]))
  })
  table <- bind_tables(tables)
  table[order(table$sim), ]
}
