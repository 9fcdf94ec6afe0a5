# What the smoothers share, and those of the Gaussian filters and the forward algorithm.

with_rerun_settings <- function(fit, level, params) {
  fit$settings$level <- check_level(level %||% fit$settings$level)
  spec <- continue_spec(fit, "filter", list(), params, NULL, 1L)
  check_series_in_data(spec$given_series, names(fit$series))
  fit$params <- spec$params
  batches <- lapply(fit_batches(fit), function(batch) {
    batch$params <- override_params(batch$params, params)
    batch
  })
  fit$batches <- list(batches)
  fit
}

# One of a schedule's fields for a series, over all the runs that it was in.
over_runs <- function(runs, label, field) gather(runs, function(run) run$planned$plans[[label]]$schedule[[field]])

# `smoothed` has the `columns`, and for each series the `timestamps`, `unstepped`, `summaries` and any `clouds`.
new_smoother <- function(fit, smoothed, settings) {
  is_report <- summary_variables(smoothed$columns)$role == "step report"
  series <- Map(fit$series, smoothed$series, f = function(filtered, own) {
    own$summaries[, is_report, own$unstepped] <- NA
    if (!is.null(own$clouds)) own$clouds[, which(smoothed$columns$role == "step report"), own$unstepped] <- NA
    own$summaries[3L, , ][is.nan(own$summaries[3L, , ])] <- NA
    # A time that two batches share is smoothed twice.
    is_last_copy <- !duplicated(own$timestamps, fromLast = TRUE)
    chunk <- Filter(Negate(is.null), own[names(own) %in% history_fields])
    list(group = filtered$group, last = filtered$last, history = list(chunk_at(chunk, is_last_copy)))
  })
  smoother <- c(
    fit[c("format_version", "model", "params", "clock", "batches")],
    list(columns = smoothed$columns, settings = replace(fit$settings, names(settings), settings), series = series)
  )
  structure(smoother, class = c("reckon_smoother", "reckon_estimates", "reckon_result"))
}

smooth_gaussian <- function(fit, threads) {
  if (!is.null(fit$settings$distance)) {
    stop_reckon("method", "A localised ensemble has no smoother. Filter with more members and no `distance`.")
  }
  groups <- if (fit$settings$method == "ensemble") 1 + ensemble_replicates[["most"]] else 1
  times <- length(by_time(fit, "timestamps"))
  check_memory(100 * length(fit$columns$label)^2 * groups * times, "Smooth fewer rows at once.")
  runs <- rerun_filter(fit, "gaussian", function(spec) list(keep_beliefs = TRUE), threads)
  spec <- runs[[1L]]$spec
  variables <- summary_variables(fit$columns)
  request <- with_request(spec, variables = variables)$request
  series <- lapply(names(fit$series), function(label) {
    beliefs <- gather(runs, function(run) run$results[[label]]$beliefs)
    timestamps <- over_runs(runs, label, "timestamps")
    summaries <- call_engine(spec, .Call(C_engine_smooth_gaussian, request, beliefs))
    dim(summaries) <- c(length(summary_fields), length(variables$label), length(timestamps))
    list(summaries = summaries, timestamps = timestamps, unstepped = over_runs(runs, label, "unstepped"))
  })
  list(series = series, columns = fit$columns)
}

# NULL unless the filter was exact, and its smoother can give what is wanted.
smooth_exactly <- function(fit, keep, n, seed, threads) {
  method <- fit$settings$method
  if (method == "rao_blackwell") method <- first_applicable(c("kalman", method), fit$model, fit$params)
  if (method == "kalman" && keep == "summary") {
    fit$settings$method <- method
    fit$columns <- filter_spec(fit[names(fit) != "columns"], NULL, NULL, threads)$columns
    smoothed <- smooth_gaussian(as_gaussian_fit(fit), threads)
    new_smoother(fit, smoothed, list(keep = keep))
  } else if (method == "forward") {
    fit$settings$n <- check_count(n %||% fit$settings$n, "n")
    fit$settings$seed <- check_seed(seed %||% fit$settings$seed)
    new_smoother(fit, smooth_forward(fit, keep, threads), list(keep = keep))
  }
}

smooth_forward <- function(fit, keep, threads) {
  draws <- if (keep == "particles") fit$settings$n else 0L
  columns <- length(fit$columns$label)
  check_memory(16 * (columns + 1) * draws * length(by_time(fit, "timestamps")), "Lower `n`.")
  # The filter's `n` bounds the number of points, which fewer draws must not change.
  fit$settings$n <- max(vapply(fit$series, function(series) nrow(series$cloud$particles), 0L))
  runs <- rerun_filter(fit, "particle", function(spec) list(keep_beliefs = TRUE), threads)
  spec <- runs[[1L]]$spec
  variables <- summary_variables(fit$columns)
  series <- lapply(names(fit$series), function(label) {
    timestamps <- over_runs(runs, label, "timestamps")
    times <- length(timestamps)
    request <- c(spec$request[c("path", "level")], list(
      columns = columns,
      variables = variables,
      times = times,
      draws = draws,
      stream = as_stream(fit$settings$seed, "smooth", label)
    ))
    record <- gather(runs, function(run) run$results[[label]]$beliefs)
    result <- call_engine(spec, .Call(C_engine_smooth_forward, request, record))
    list(
      timestamps = timestamps,
      unstepped = over_runs(runs, label, "unstepped"),
      summaries = array(result$summaries, c(length(summary_fields), length(variables$label), times)),
      clouds = if (draws > 0L) array(result$clouds, c(draws, columns + 1L, times))
    )
  })
  list(series = series, columns = fit$columns)
}
