#' Quantiles of a forecast
#'
#' Gives any quantiles of each variable at each time, in the long form that the scoringutils package reads. A sampled
#' forecast runs again from its seed, so these are the quantiles of the same trajectories that `tidy()` describes.
#'
#' @section Scoring with scoringutils:
#' Keep the observed variables, join the observations on as a column called `observed`, and drop `mcse`, which
#' scoringutils would take to tell forecasts apart. A backtest's table has `observed` already.
#'
#' ```r
#' table <- quantile(backtest(model, data, origins, horizon = 4))
#' table$mcse <- NULL
#' scoringutils::score(scoringutils::as_forecast_quantile(table))
#' ```
#'
#' Its weighted interval score tends to a backtest's `crps` as evenly spaced levels grow dense.
#' The examples write the table that a forecast hub takes.
#'
#' @param x The result of [predict()][predict.reckon_model()] or [backtest()].
#' @param probs Numeric vector, above 0 and below 1, or `NULL` for the 23 levels that many forecast hubs ask for:
#'   0.01, 0.025, every 0.05 from 0.05 to 0.95, 0.975 and 0.99.
#' @param variables Character vector or `NULL`. The variables to keep; the default is all.
#' @param ... Must be empty.
#' @inheritParams particle_filter
#' @returns A tibble with any `by` column, `time`, `variable`, `quantile_level`, the quantile as `predicted`, and its
#'   Monte Carlo error `mcse`, which includes the filter's. That is 0 where nothing was sampled, and `NA` where too few
#'   trajectories lie beyond the quantile to tell. A backtest adds `origin`, `horizon` and `observed`.
#' @export
#' @examples
#' weeks <- as.Date("2024-01-06") + 7 * 0:29
#' flows <- data.frame(date = weeks, flow = Nile[1:30])
#' fit <- particle_filter(example_model("nile"), flows, seed = 1)
#' table <- quantile(predict(fit, horizon = 4, seed = 1), variables = "flow")
#' table
#'
#' # A file for a hub, whose own guide gives the target and the location.
#' submission <- data.frame(
#'   reference_date = max(weeks),
#'   target = "wk flow",
#'   horizon = as.integer(table$time - max(weeks)) %/% 7,
#'   target_end_date = table$time,
#'   location = "EG",
#'   output_type = "quantile",
#'   output_type_id = table$quantile_level,
#'   value = table$predicted
#' )
#' file <- tempfile(fileext = ".csv")
#' write.csv(submission, file, row.names = FALSE)
#' unlink(file)
quantile.reckon_prediction <- function(x, probs = NULL, ..., variables = NULL, threads = NULL) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_estimates")
  probs <- check_probs(probs %||% hub_levels)
  labels <- summary_variables(x$columns)$label
  variables <- choose_variables(variables, labels, Inf)
  summaries <- as_fields(by_time(x, "summaries"), summary_fields)
  quantiles <- prediction_quantiles(x, summaries, probs, threads)
  is_unknown <- rep(is.na(summaries$median), each = length(probs))
  count <- length(is_unknown)
  columns <- list(
    variable = rep_len(rep(labels, each = length(probs)), count),
    quantile_level = rep_len(probs, count)
  )
  columns[quantile_fields] <- lapply(quantiles, replace, is_unknown, NA)
  table <- time_table(x, length(labels) * length(probs), columns)
  table[table$variable %in% variables, ]
}

prediction_quantiles <- function(x, summaries, probs, threads) {
  if (x$settings$method == "gaussian") {
    normal_quantiles(summaries, probs)
  } else if (is.null(x$source)) {
    stored_quantiles(summaries, x$settings$level, probs)
  } else if (is.null(x$source$pool)) {
    sampled_quantiles(x, probs, threads)
  } else {
    pooled_quantiles(x, probs, threads)
  }
}

# A prediction of the first format cannot be run again.
stored_quantiles <- function(summaries, level, probs) {
  held <- c(1 - level, 1, 1 + level) / 2
  positions <- match(signif(probs, 12L), signif(held, 12L))
  if (anyNA(positions)) {
    stop_reckon("state", sprintf(
      "This prediction was saved by an earlier version, and holds only the quantiles at %s. Run `predict()` again.",
      listing(show_numbers(held))
    ))
  }
  stored <- rbind(summaries$lower, summaries$median, summaries$upper)
  predicted <- c(stored[positions, ])
  list(predicted = predicted, mcse = predicted * NA)
}

#' @rdname quantile.reckon_prediction
#' @export
quantile.reckon_backtest <- function(x, probs = NULL, ..., variables = NULL, threads = NULL) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_backtest")
  probs <- check_probs(probs %||% hub_levels)
  variables <- choose_variables(variables, x$variables$label, Inf)
  if (is.null(x$settings$n)) {
    quantiles <- normal_quantiles(x$forecasts, probs)
  } else {
    run <- suppressWarnings(run_backtest(x$source, threads, probs), classes = "reckon_warning")
    quantiles <- run$quantiles
  }
  levels <- list(quantile_level = rep_len(probs, length(quantiles$predicted)))
  table <- backtest_table(x, c(levels, quantiles), length(probs))
  table[table$variable %in% variables, ]
}
