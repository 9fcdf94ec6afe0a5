# Where a prediction or simulation begins. A start has the `rows` to predict, the `course` that leads to them from a
# fit, and any `horizon` that they must reach.

prediction_start <- function(fit, spec, horizon, newdata, times) {
  if (is.data.frame(horizon)) stop_reckon("argument", "`horizon` is a number of periods. Give rows as `newdata =`.")
  if (!is.null(horizon)) horizon <- check_count(horizon, "horizon", limits$steps)
  rows <- future_rows(fit, spec, horizon, newdata, times)
  list(rows = rows, course = onward_course(fit, spec, rows), horizon = horizon)
}

# `fit` needs only its `clock`, `series` and what it read its rows by.
future_rows <- function(fit, spec, horizon, newdata, times) {
  if (!is.null(newdata)) {
    return(chosen_rows(spec, times, newdata, "newdata", fit))
  }
  if (is.null(times)) {
    timestamps <- lapply(fit$series, future_timestamps, clock = fit$clock, horizon = horizon %||% 1L)
  } else {
    shared <- as_timestamps(fit$clock, rows_at(times)$time, "`times`")
    timestamps <- rep(list(shared), length(fit$series))
  }
  counts <- lengths(timestamps)
  list(
    table = list(argument = "times", rows = sequence(counts)),
    time = as_times(fit$clock, unlist(timestamps, use.names = FALSE)),
    time_column = "time",
    by = fit$settings$by,
    group = rep(series_groups(fit), counts)
  )
}

chosen_rows <- function(spec, times, data, argument, fit = NULL) {
  if (is.null(times) == is.null(data)) {
    stop_reckon("argument", sprintf("Give either `times` or `%s`.", argument))
  }
  if (!is.null(data)) {
    return(read_spec_rows(spec, data, argument, fit))
  }
  if (!is.null(spec$settings$by)) stop_reckon("argument", sprintf("`by` needs `%s`.", argument))
  rows_at(times)
}

# The fit's series that have `rows`, with their clouds or beliefs but none of their results. A grid becomes
# `grid_size` particles.
onward_course <- function(fit, spec, rows, grid_size = spec$settings$n) {
  labels <- index_series(rows, fit$series)$labels
  # A new series that has parameters of its own starts from `init`.
  unknown <- setdiff(labels, c(names(fit$series), series_labels_of(spec$params)))
  if (length(unknown) > 0L) {
    stop_reckon(
      "data", sprintf("`newdata` has the series %s, which the fit does not.", quoted(unknown[1L])),
      if (differs_by_series(spec$params)) "To start it from `init`, give its own values in a data frame in `params`."
    )
  }
  kept <- c(series_fields, "cloud", "belief")
  series <- lapply(fit$series[intersect(labels, names(fit$series))], function(series) {
    series <- with_starting_cloud(series, fit, spec, grid_size)
    series[names(series) %in% kept]
  })
  list(clock = fit$clock, series = series)
}

with_starting_cloud <- function(series, fit, spec, grid_size) {
  if (fit$kind == "grid") {
    grid_as_cloud(series, grid_size, spec$compiled$carried)
  } else if (!is.null(series$replicates)) {
    replicates_as_cloud(series)
  } else if (identical(fit$settings$method, "ensemble")) {
    ensemble_as_cloud(series, fit)
  } else {
    series
  }
}

# An ensemble's members depend on each other, but its replicates do not, so they serve as families.
ensemble_as_cloud <- function(series, fit) {
  groups <- filter_spec(fit, NULL, NULL, 1L)$request$groups
  if (length(groups) > 1L) {
    main_members <- seq_len(groups[1L])
    series$cloud$particles <- series$cloud$particles[-main_members, , drop = FALSE]
    groups <- groups[-1L]
  }
  series$cloud <- with_families(series$cloud, groups)
  series
}

plan_prediction <- function(spec, start) {
  planned <- plan_series(spec, start$rows, start$course)
  if (!is.null(start$horizon)) {
    for (label in names(planned$plans)) {
      timestamps <- planned$plans[[label]]$schedule$timestamps
      check_horizon(spec, planned$clock, start$course$series[[label]], timestamps, start$horizon)
    }
  }
  planned
}

check_horizon <- function(spec, clock, series, timestamps, horizon) {
  if (length(timestamps) == horizon) {
    return(invisible())
  }
  end <- timestamps_after(clock, series$origin, series$last, horizon)
  last <- timestamps[length(timestamps)]
  if (last != end) {
    inputs <- spec$model$inputs
    with_inputs <- if (length(inputs) > 0L) sprintf(", with %s,", listing(ticked(inputs))) else ""
    stop_reckon("data", sprintf(
      "`horizon` reaches time %s, but the new rows%s end at time %s. Make them agree, or leave `horizon` out.",
      show_times(clock, end),
      with_inputs,
      show_times(clock, last)
    ))
  }
}
