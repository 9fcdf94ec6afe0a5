#' Estimate the states from all the data
#'
#' For a [gaussian_filter()] this is the smoother of Rauch, Tung and Striebel (1965), on the filter's
#' own linearisations. It runs the filter again, and inverts no covariance, so singular ones are fine.
#'
#' @param fit A `reckon_gaussian_filter`.
#' @inheritParams particle_filter
#' @returns A `reckon_smoother`. Read it with the functions of [reckon_results].
#' @export
#' @examples
#' tidy(smooth_states(gaussian_filter(example_model("nile"), Nile)))
smooth_states <- function(fit, ..., threads = NULL) {
  check_no_dots(...)
  if (check_fit(fit)$kind != "gaussian") {
    stop_reckon("method", "Only the result of `gaussian_filter()` can be smoothed.")
  }
  size <- length(fit$columns$label)
  groups <- if (fit$settings$method == "ensemble") 21 else 1
  check_memory(100 * size^2 * groups * glance(fit)$times, "Smooth fewer rows at once.")
  runs <- rerun_filter(fit, function(job) c(as_gaussian_job(job), keep_beliefs = TRUE), threads)
  job <- runs[[1L]]$job
  variables <- summary_variables(fit$columns)
  smoother <- fit[c("format_version", "model", "params", "clock", "columns")]
  smoother$settings <- replace(fit$settings, "keep", "summary")
  smoother$series <- sapply(simplify = FALSE, names(fit$series), function(label) {
    gather <- function(part) unlist(lapply(runs, part), use.names = FALSE)
    beliefs <- gather(function(run) run$results[[label]]$beliefs)
    summaries <- normal_summaries(job, engine_smooth(beliefs, size, length(job$groups)), fit$columns$angle)
    unstepped <- gather(function(run) run$planned$plans[[label]]$schedule$unstepped)
    summaries[, fit$columns$role == "step report", unstepped] <- NA
    # A time that two batches share is smoothed twice.
    once <- !duplicated(gather(function(run) run$planned$plans[[label]]$schedule$instants), fromLast = TRUE)
    series <- fit$series[[label]]
    list(
      group = series$group, last = series$last, instants = series$instants,
      summaries = summaries[, variables$column + 1L, once, drop = FALSE]
    )
  })
  structure(smoother, class = c("reckon_smoother", "reckon_estimates", "reckon_result"))
}
