# What the smoothers share, and that of the Gaussian filters.

with_rerun_settings <- function(fit, level, params) {
  fit$settings$level <- check_level(level %||% fit$settings$level)
  fit$params <- continue_spec(fit, "filter", list(), params, NULL, 1L)$params
  fit$batches <- lapply(fit$batches, function(batch) {
    replace(batch, "params", list(override_params(batch$params, params)))
  })
  fit
}

# `smoothed` has the `columns`, and for each series the `timestamps`, `unstepped`, `summaries` and `clouds`.
new_smoother <- function(fit, smoothed, settings) {
  smoother <- c(fit[c("format_version", "model", "params", "clock")], smoothed["columns"])
  smoother$settings <- replace(fit$settings, names(settings), settings)
  reports <- summary_variables(smoothed$columns)$role == "step report"
  smoother$series <- Map(fit$series, smoothed$series, f = function(series, own) {
    own$summaries[, reports, own$unstepped] <- NA
    own$summaries[3L, , ][is.nan(own$summaries[3L, , ])] <- NA
    # A time that two batches share is smoothed twice.
    once <- !duplicated(own$timestamps, fromLast = TRUE)
    list(
      group = series$group, last = series$last, timestamps = series$timestamps,
      summaries = own$summaries[, , once, drop = FALSE], clouds = own$clouds[, , once, drop = FALSE]
    )
  })
  structure(smoother, class = c("reckon_smoother", "reckon_estimates", "reckon_result"))
}

smooth_gaussian <- function(fit, threads) {
  size <- length(fit$columns$label)
  groups <- if (fit$settings$method == "ensemble") 21 else 1
  check_memory(100 * size^2 * groups * glance(fit)$times, "Smooth fewer rows at once.")
  runs <- rerun_filter(fit, function(spec) c(as_gaussian_spec(spec), keep_beliefs = TRUE), threads)
  spec <- runs[[1L]]$spec
  series <- lapply(names(fit$series), function(label) {
    beliefs <- gather(runs, function(run) run$results[[label]]$beliefs)
    summaries <- normal_summaries(spec, .Call(C_engine_smooth, beliefs, size, length(spec$groups)), fit$columns$angle)
    list(
      summaries = summaries[, summary_variables(fit$columns)$column + 1L, , drop = FALSE],
      unstepped = gather(runs, function(run) run$planned$plans[[label]]$schedule$unstepped),
      timestamps = gather(runs, function(run) run$planned$plans[[label]]$schedule$timestamps)
    )
  })
  list(series = series, columns = fit$columns)
}
