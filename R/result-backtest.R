#' Read a backtest
#'
#' @param x,object The result of [backtest()].
#' @param detail Logical. Whether to add each forecast's `sd`, and the Monte Carlo errors `mcse` (of `mean`),
#'   `crps_mcse` and `log_score_mcse`.
#' @param by Character vector or `NULL`. Columns of `tidy()`, such as `"horizon"`, for whose values to give a row each.
#' @param ... Must be empty.
#' @returns
#' `tidy()` gives a row for each forecast: any `by` column of the data, `origin`, `time`, `horizon`, `variable`, the
#' `observed` value, the forecast's `mean`, `lower`, `median` and `upper`, and its `crps` and `log_score`. The scores
#' are `NA` where the observation is missing.
#'
#' `glance()` gives the numbers of `origins` and of scored `forecasts`, their mean `crps` and `log_score`, the
#' `coverage` (the share that lay from `lower` to `upper`) beside its nominal `level`, and the Monte Carlo errors
#' `crps_mcse` and `log_score_mcse`. Those say how much another seed would change the means, and not how much other
#' data would. For variables in different units, set `by = "variable"`.
#'
#' [quantile()][quantile.reckon_prediction()] gives any other quantiles. `autoplot()` gives a ggplot of the forecasts
#' and what happened, and `plot()` draws it.
#' @name reckon_backtests
#' @examples
#' tested <- backtest(example_model("nile"), Nile, origins = 1930:1965, horizon = 3)
#' tidy(tested)
#' glance(tested, by = "horizon")
#' plot(tested)
NULL

# The keys of each forecast beside some `columns`, which have `each` values for it, a series at a time.
backtest_table <- function(x, columns, each = 1L) {
  forecasts <- x$forecasts
  rows <- x$source$rows
  keys <- list(
    origin = as_times(x$clock, forecasts$origin),
    time = rows$time[forecasts$row],
    horizon = forecasts$horizon,
    variable = rep_len(x$variables$label, length(forecasts$row)),
    observed = forecasts$observed
  )
  keys <- with_series_column(keys, x$settings$by, rows$group[forecasts$row], c(names(keys), names(columns)))
  repeated <- rep(seq_along(forecasts$row), each = each)
  table <- as_result(c(lapply(keys, `[`, repeated), columns))
  table[order(rows$series[forecasts$row][repeated]), ]
}

#' @rdname reckon_backtests
#' @export
tidy.reckon_backtest <- function(x, ..., detail = FALSE) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_backtest")
  shown <- c("mean", "lower", "median", "upper", "crps", "log_score")
  if (check_flag(detail, "detail")) shown <- c(shown, "sd", "mcse", "crps_mcse", "log_score_mcse")
  backtest_table(x, x$forecasts[shown])
}

#' @rdname reckon_backtests
#' @export
glance.reckon_backtest <- function(x, ..., by = NULL) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_backtest")
  table <- tidy(x, detail = TRUE)
  keys <- c(x$settings$by, "origin", "time", "horizon", "variable")
  by <- choose_variables(by %||% character(), keys, Inf, "by")
  # An angle's interval may pass the ends of the circle.
  is_angle <- table$variable %in% x$variables$label[x$variables$angle]
  turns <- wrap_angle(table$observed - table$mean)
  table$observed[is_angle] <- (table$mean + turns)[is_angle]
  table$run <- row_codes(table[c(x$settings$by, "origin")])
  codes <- row_codes(table[by])
  groups <- lapply(split(table, codes), mean_scores, x$settings$level)
  firsts <- match(sort(unique(codes)), codes)
  as_result(c(table[firsts, by], bind_tables(groups)))
}

# A number for each row of a table, which rows share if they are the same.
row_codes <- function(table) {
  Reduce(joint_codes, lapply(table, unclass), rep(1L, nrow(table)))
}

mean_scores <- function(table, level) {
  table <- table[!is.na(table$observed), ]
  crps <- mean_with_error(table$crps, table$crps_mcse, table$run)
  log_score <- mean_with_error(table$log_score, table$log_score_mcse, table$run)
  is_covered <- table$observed >= table$lower & table$observed <= table$upper
  list(
    origins = length(unique(table$origin)),
    forecasts = nrow(table),
    crps = crps$mean,
    log_score = log_score$mean,
    coverage = if (nrow(table) > 0L) mean(is_covered) else NA_real_,
    level = level,
    crps_mcse = crps$mcse,
    log_score_mcse = log_score$mcse
  )
}

# The scores of one run share its trajectories, so their errors are taken to add up.
mean_with_error <- function(scores, errors, runs) {
  is_scored <- !is.na(scores)
  if (!any(is_scored)) {
    return(list(mean = NA_real_, mcse = NA_real_))
  }
  by_run <- rowsum(errors[is_scored], runs[is_scored])
  list(mean = mean(scores[is_scored]), mcse = sqrt(sum(by_run^2)) / sum(is_scored))
}

#' @rdname reckon_backtests
#' @export
summary.reckon_backtest <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_backtest")
  settings <- object$settings
  overview <- glance(object)
  scores <- glance(object, by = c("variable", "horizon"))
  scores <- scores[order(match(scores$variable, object$variables$label), scores$horizon), ]
  values <- length(object$source$filters)
  fields <- list(
    Origins = show_span(object$clock, unique(object$forecasts$origin)),
    Filter = sub("_", "-", settings$method),
    Forecasts = c(
      if (is.null(settings$n)) "normal" else counted(settings$n, "trajectory", "trajectories"),
      if (values > 1L) sprintf("from %d values of the parameters", values)
    )
  )
  title <- sprintf("A backtest of %s", counted(overview$forecasts, "forecast"))
  shown <- c("variable", "horizon", "forecasts", "crps", "log_score", "coverage")
  heading <- sprintf("Mean scores, and coverage of the %s%% intervals:", show_numbers(100 * settings$level))
  new_summary(title, fields, object$params, overview, scores[shown], heading)
}
