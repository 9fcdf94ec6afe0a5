# The usual update of a live controller: plain numbers for the next row, of a plant whose rows are all alike.
#
# Reading a table and laying out its steps take far longer than a decision. So once that has been done for such a row,
# its schedule serves the later ones, with only the numbers changed. The results are the same.

recent_next_rows <- new.env(parent = emptyenv())

most_recent_next_rows <- 8L

next_row_key <- function(ctl) {
  fit <- unclass(ctl$fit)
  list(
    fit$settings, ctl$design, ctl$policy, fit$model, fit$params, fit$clock, fit$inputs, fit$time_column,
    getOption("reckon.simd"), getOption("reckon.threads")
  )
}

# NULL if none has been kept.
find_next_row <- function(ctl) {
  key <- next_row_key(ctl)
  for (entry in recent_next_rows$entries) {
    if (identical(entry$key, key, num.eq = FALSE)) {
      return(entry)
    }
  }
  NULL
}

has_like_rows <- function(ctl, spec) {
  fit <- ctl$fit
  compiled <- spec$compiled
  keys <- as.character(unlist(compiled$step_inputs[c("step", "observe")]))
  reads_only_present <- all(keys %in% c("dt", paste0("input:", names(ctl$applied))) | startsWith(keys, "data:"))
  # A bad count shows as an impossible row to particles, but not to a Gaussian filter.
  notices_bad_data <- fit$kind == "particle" || all(compiled$observed$support == "real")
  counts_rows <- is.null(fit$time_column) && fit$clock$type == "number" && identical(fit$series[[1L]]$last, ctl$rows)
  is_one_run <- is.null(spec$replicates) && is.null(spec$inputs)
  reads_only_present && notices_bad_data && counts_rows && is_one_run
}

# Keeps what the next rows need, if they can be taken this way.
keep_next_row <- function(ctl, spec) {
  if (ctl$rows < 2 || !has_like_rows(ctl, spec) || !is.null(find_next_row(ctl))) {
    return(invisible())
  }
  controls <- names(ctl$applied)
  policy <- ctl$policy
  if (is_planning(policy) && !control_problem(policy, spec, controls)$is_stationary) {
    return(invisible())
  }
  observed <- spec$compiled$observed$label
  planned <- plan_reading(ctl, spec, stats::setNames(rep(NA_real_, length(observed)), observed), ctl$advice)
  keys <- spec$compiled$step_inputs
  labels <- c(observed, controls)
  row_keys <- c(paste0("data:", observed), paste0("input:", controls))
  entry <- list(
    key = next_row_key(ctl),
    spec = spec,
    run = series_runs(spec, planned)[[1L]],
    observed = observed,
    labels = labels,
    row_sources = match(keys$observe, row_keys),
    step_sources = match(keys$step, row_keys),
    request = if (is_planning(policy)) planner_request(ctl, spec),
    estimator = estimator_request(spec, ctl$fit$series[[1L]])
  )
  recent_next_rows$entries <- utils::head(c(list(entry), recent_next_rows$entries), most_recent_next_rows)
}

plan_reading <- function(ctl, spec, readings, inputs) {
  rows <- read_spec_rows(spec, as_result(as.list(c(readings, inputs))), "newdata", ctl$fit)
  plan_series(spec, rows, ctl$fit)
}

# The readings and then the inputs, or NULL unless `newdata` has one plain number for each reading.
next_row_values <- function(newdata, entry, advice) {
  newdata <- finite_readings(newdata)
  if (is.null(newdata)) {
    return(NULL)
  }
  is_lone <- length(newdata) == 1L && is.null(names(newdata))
  positions <- if (is_lone) 1L else match(names(newdata), entry$labels)
  if (length(positions) == 0L || anyNA(positions) || anyDuplicated(positions) > 0L) {
    return(NULL)
  }
  values <- c(rep(NA_real_, length(entry$observed)), advice)
  values[positions] <- newdata
  if (!anyNA(values)) stats::setNames(values, entry$labels)
}

# A vector of finite numbers, from that or from a list of single ones; otherwise NULL.
finite_readings <- function(x) {
  is_scalar <- function(value) is.numeric(value) && length(value) == 1L && is.null(attributes(value))
  if (is.list(x) && all(vapply(x, is_scalar, NA))) x <- unlist(x)
  is_plain <- is.numeric(x) && !is.object(x) && is.null(dim(x))
  if (is_plain && all(is.finite(x))) x
}

# The controller after the row, or NULL if the row must be read in full, as it must to report a fault.
take_next_row <- function(ctl, newdata) {
  entry <- find_next_row(ctl)
  values <- if (!is.null(entry)) next_row_values(newdata, entry, ctl$advice)
  if (is.null(values)) {
    return(NULL)
  }
  spec <- entry$spec
  fit <- unclass(ctl$fit)
  is_reading <- seq_along(values) <= length(entry$observed)
  run <- next_run(entry, fit$series[[1L]], values, is_reading)
  result <- call_engine(spec, .Call(C_engine_filter, spec$request, list(run), NULL))$results[[1L]]
  doubts <- c(result$impossible_rows, result$overshot_rows, result$fallback_rows)
  if (is.null(result) || length(doubts) > 0L) {
    return(NULL)
  }
  if (fit$kind == "particle") {
    # The plan is worked out only if a warning needs its time.
    results <- stats::setNames(list(result), whole_series)
    warn_unreliable(spec, plan_reading(ctl, spec, values[is_reading], values[!is_reading]), results)
  }
  fit$series[[1L]] <- extend_series(run, result, spec)
  oldClass(fit) <- oldClass(ctl$fit)
  ctl$fit <- fit
  ctl <- with_applied(ctl, matrix(values[!is_reading]))
  estimator <- entry$estimator
  estimator[c("saved", "rows_seen")] <- list(fit$series[[1L]], ctl$rows)
  with_decision(ctl, spec, estimator, entry$request)
}

next_run <- function(entry, series, values, is_reading) {
  filled <- function(step_inputs, sources) {
    is_filled <- !is.na(sources)
    step_inputs[is_filled, ] <- values[sources[is_filled]]
    step_inputs
  }
  run <- entry$run
  schedule <- run$schedule
  schedule$rows <- filled(schedule$rows, entry$row_sources)
  schedule$steps <- filled(schedule$steps, entry$step_sources)
  schedule$skipped <- FALSE
  if (!is.null(schedule[["data"]])) schedule$data[] <- values[is_reading]
  schedule$timestamps <- series$last + 1
  series[c("last", "last_t", "last_row")] <- list(series$last + 1, series$last_t + 1, c(schedule$rows))
  series["history"] <- list(NULL)
  schedule$series <- series
  run[c("schedule", "saved")] <- list(schedule, series)
  run
}
