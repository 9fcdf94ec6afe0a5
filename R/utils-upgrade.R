# From format 1 to format 2. Fields are renamed and regrouped; no stored number changes.

upgrade_format_1 <- function(x) {
  if (inherits(x, "reckon_estimates")) x <- upgrade_estimates(x)
  if (inherits(x, "reckon_ensemble")) x <- renamed(x, c(instants = "timestamps"))
  if (inherits(x, "reckon_fit")) x$problem <- upgrade_problem(x$problem)
  if (inherits(x, "reckon_mle")) x <- upgrade_mle(x)
  if (inherits(x, "reckon_bayes")) x <- upgrade_bayes(x)
  if (inherits(x, "reckon_checkpoint")) x <- upgrade_checkpoint(x)
  for (name in intersect(c("model", "fit", "policy"), names(x))) x[[name]] <- upgrade_format_1(x[[name]])
  for (name in intersect(c("models", "policies"), names(x))) x[[name]] <- lapply(x[[name]], upgrade_format_1)
  x$format_version <- 2L
  x
}

# `new_names` is named by the old ones.
renamed <- function(x, new_names) {
  old <- names(x) %in% names(new_names)
  if (any(old)) names(x)[old] <- new_names[names(x)[old]]
  x
}

upgrade_estimates <- function(x) {
  if (!is.null(x$series)) x$series <- lapply(x$series, upgrade_series)
  if (!is.null(x$batches)) x$batches <- list(x$batches)
  x
}

upgrade_series <- function(series) {
  series <- renamed(series, c(islands = "replicates", section_logliks = "replicate_logliks", twin = "linear_model"))
  series <- upgrade_history(series)
  totals <- series$loglik_totals
  if (!is.null(totals)) {
    series[c("crude_loglik", "corrected_loglik")] <- list(totals[["crude"]], totals[["corrected"]])
    series$loglik_totals <- NULL
  }
  series <- upgrade_cloud(series)
  if (!is.null(series$replicates)) series$replicates <- lapply(series$replicates, upgrade_cloud)
  if (!is.null(series$past)) series$past <- upgrade_schedule(series$past)
  series
}

# The results by time become the one chunk of a `history`.
upgrade_history <- function(series) {
  chunk <- list(timestamps = series[["instants"]])
  outcomes <- series[["outcomes"]]
  if (!is.null(outcomes)) {
    chunk$ess <- outcomes[1L, ]
    chunk$loglik <- outcomes[2L, ]
    chunk$resampled <- outcomes[3L, ] == 1
  }
  if (!is.null(series[["stages"]])) chunk$rescued <- c(series[["stages"]]) > 0
  for (name in c("summaries", "details", "clouds")) chunk[[name]] <- series[[name]]
  series[c("instants", "outcomes", "stages", "summaries", "details", "clouds")] <- NULL
  series$history <- list(chunk)
  series
}

upgrade_cloud <- function(state) {
  if (!is.null(state[["cloud"]])) state$cloud <- renamed(state$cloud, c(founders = "initial_ancestors"))
  state
}

upgrade_schedule <- function(schedule) {
  renamed(schedule, c(steps_per_visit = "steps_per_time", rows_per_visit = "rows_per_time", units = "panel_times"))
}

upgrade_problem <- function(problem) {
  problem$schedules <- lapply(problem$schedules, upgrade_schedule)
  upgrade_format_1(renamed(problem, c(units = "time_count")))
}

upgrade_checkpoint <- function(checkpoint) {
  checkpoint$identity$model$format_version <- 2L
  checkpoint$identity$data <- lapply(checkpoint$identity$data, upgrade_schedule)
  is_bayesian <- !is.null(checkpoint$identity$priors)
  if (is_bayesian) upgrade_bayes_checkpoint(checkpoint) else upgrade_mle_checkpoint(checkpoint)
}
