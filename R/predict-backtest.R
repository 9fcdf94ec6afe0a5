# Carries filters from one origin to the next, and scores their forecasts.
#
# A backtest's source is plain data, from which it can be run again:
#   filters      one that has seen no rows for each value of the parameters
#   forecast     the settings of their forecasts
#   family_ends  where there are several filters, the last draw of each family among their pooled ones
#   rows         all the data, placed
#   origins      from `plan_origins()`

# Gives the `variables`, and columns with a value for each row ahead of each origin and each variable. With `probs`,
# it adds their `quantiles`.
run_backtest <- function(source, threads, probs = NULL) {
  members <- lapply(source$filters, new_backtest_member, source, threads, probs)
  parts <- vector("list", length(source$origins))
  for (k in seq_along(parts)) {
    origin <- source$origins[[k]]
    if (length(origin$seen) > 0L) {
      members <- carry_members(members, rows_among(source$rows, origin$seen))
    }
    if (length(origin$ahead) > 0L) parts[[k]] <- score_origin(members, origin, source, probs)
  }
  parts <- parts[lengths(parts) > 0L]
  list(
    variables = members[[1L]]$variables,
    columns = stacked_columns(lapply(parts, `[[`, "columns")),
    quantiles = stacked_columns(lapply(parts, `[[`, "quantiles"))
  )
}

# A filter, with the specifications by which it filters and forecasts. Pooled members give draws for R to score.
new_backtest_member <- function(fit, source, threads, probs) {
  settings <- c(source$forecast, list(merge_ties = FALSE))
  if (!is.null(settings$n)) settings$seed <- fit$settings$seed %||% settings$seed
  spec <- forecast_spec(fit, settings, NULL, NULL, threads)
  variables <- observed_variables(spec)
  if (length(variables$label) == 0L) {
    stop_reckon("method", "A backtest needs draws of the data, which `log_density` alone cannot give.")
  }
  if (spec$request$kind == "gaussian") {
    spec <- with_request(spec, variables = variables)
  } else {
    spec <- with_recipe(spec, recipe())
    spec <- with_request(spec, observed = length(spec$data_rows), density = density_request(spec))
    if (is.null(source$family_ends)) {
      spec <- with_request(spec, variables = variables, elements = variables$element - 1L, probabilities = probs)
    } else {
      spec <- with_request(spec, variables = NULL, keep_clouds = TRUE)
    }
  }
  list(
    fit = unclass(fit),
    filter_spec = filter_spec(fit, NULL, NULL, threads),
    spec = spec,
    variables = variables
  )
}

# The rows' messages were given when they were first read. One unlucky value of the parameters among many is no
# cause for a warning.
carry_members <- function(members, rows) {
  muffled <- c("reckon_message", if (length(members) > 1L) "reckon_warning")
  withCallingHandlers(
    lapply(members, function(member) {
      member$fit <- filter_read_rows(member$fit, member$filter_spec, rows)
      member
    }),
    reckon_message = function(message) invokeRestart("muffleMessage"),
    reckon_warning = function(warning) if (inherits(warning, muffled)) invokeRestart("muffleWarning")
  )
}

score_origin <- function(members, origin, source, probs) {
  rows <- rows_among(source$rows, origin$ahead)
  values <- rows$values
  rows$values <- NULL
  forecasts <- lapply(members, forecast_member, rows, values, origin$timestamp)
  first <- forecasts[[1L]]
  variables <- members[[1L]]$variables
  spec <- members[[1L]]$spec
  observed <- observed_values(first$data, variables)
  if (spec$request$kind == "gaussian") {
    scores <- score_normal_forecast(first$results, observed, variables, probs)
  } else if (length(members) == 1L) {
    scores <- read_scores(first$results, member_log_scores(first), variables, observed, probs)
  } else {
    pooled <- pool_forecasts(forecasts, source$family_ends, variables, spec$settings$level, probs)
    log_scores <- pooled_log_scores(forecasts, source$family_ends)
    scores <- read_scores(pooled, log_scores, variables, observed, probs)
  }
  order <- rep(first$order, each = length(variables$label))
  keys <- list(
    origin = rep(origin$timestamp, length(order)),
    row = origin$ahead[order],
    horizon = origin$horizons[order],
    observed = observed
  )
  list(columns = c(keys, scores$columns), quantiles = scores$quantiles)
}

# Gives each series' `results` and `data`, and the `order` in which they take the rows. The model is run on rows
# with no values, and only the scores read the `values`.
forecast_member <- function(member, rows, values, origin) {
  spec <- member$spec
  planned <- plan_series(spec, rows, onward_course(member$fit, spec, rows))
  runs <- series_runs(spec, planned, "backtest", sprintf("%.17g", origin))
  all_data <- do.call(rbind, unname(values))
  data <- lapply(planned$plans, function(plan) {
    schedule <- plan$schedule
    schedule$rows[spec$data_rows, ] <- all_data[, plan$rows$source]
    scored_data(spec, schedule)
  })
  if (spec$request$kind == "gaussian") {
    results <- run_plans(spec, planned, runs)
  } else {
    for (i in seq_along(runs)) runs[[i]]$schedule$data <- data[[i]]
    results <- run_trajectories(spec, planned, runs)
    warn_unreliable(spec, planned, results)
  }
  order <- gather(planned$plans, function(plan) plan$rows$source)
  list(results = results, data = data, order = order)
}

# What happened to each variable. Each level of a category has its own, which is 0 or 1.
observed_values <- function(data, variables) {
  observed <- gather(data, function(own) own[variables$element, ])
  levels <- rep_len(variables$level, length(observed))
  ifelse(levels > 0L, as.double(observed == levels), observed)
}

score_normal_forecast <- function(results, observed, variables, probs) {
  summaries <- engine_fields(results, "summaries", summary_fields)
  angles <- rep_len(variables$angle, length(observed))
  list(
    columns = c(summaries, normal_scores(summaries, observed, angles)),
    quantiles = if (!is.null(probs)) normal_quantiles(summaries, probs)
  )
}

# `log_scores` are matrices, of observed elements by rows.
read_scores <- function(results, log_scores, variables, observed, probs) {
  # A category's log score goes beside the level that came.
  is_other_level <- variables$level > 0L & observed %in% 0
  log_scores <- lapply(log_scores, function(scores) {
    replace(c(scores[variables$element, ]), is_other_level, NA)
  })
  summaries <- engine_fields(results, "summaries", summary_fields)
  crps <- engine_fields(results, "crps", crps_fields)
  list(
    columns = c(summaries, crps, log_scores),
    quantiles = if (!is.null(probs)) engine_fields(results, "quantiles", quantile_fields)
  )
}

# NA throughout for a model that has no density.
member_log_scores <- function(forecast) {
  fields <- engine_fields(forecast$results, "log_scores", log_score_fields)
  elements <- nrow(forecast$data[[1L]])
  size <- elements * length(forecast$order)
  lapply(fields, function(field) matrix(field[seq_len(size)], elements))
}

pool_forecasts <- function(forecasts, family_ends, variables, level, probs) {
  data <- forecasts[[1L]]$data
  lapply(seq_along(data), function(i) {
    clouds <- lapply(forecasts, function(forecast) forecast$results[[i]]$clouds)
    score_draws(stacked_draws(clouds), family_ends, variables, level, probs, data[[i]])
  })
}

# The log of the members' mean density, with the error that its families show.
pooled_log_scores <- function(forecasts, family_ends) {
  members <- lapply(forecasts, member_log_scores)
  by_member <- function(name) do.call(cbind, lapply(members, function(member) c(member[[name]])))
  logs <- by_member("log_score")
  largest <- apply(logs, 1L, max)
  densities <- exp(logs - largest)
  totals <- rowSums(densities)
  shares <- densities / totals
  count <- length(members)
  last_draws <- seq_len(count) * max(family_ends) / count
  family <- findInterval(last_draws, family_ends, left.open = TRUE)
  deviations <- rowsum(t(shares) - 1 / count, family)
  families <- nrow(deviations)
  log_score <- largest + log(totals / count)
  log_score[is.infinite(largest)] <- largest[is.infinite(largest)]
  concentration <- rowSums(shares^2 / pmax(by_member("log_score_ess"), 1))
  scores <- list(
    log_score = log_score,
    log_score_mcse = sqrt(colSums(deviations^2) * families / (families - 1)),
    log_score_ess = ifelse(log_score == -Inf, 0, 1 / concentration)
  )
  lapply(scores, matrix, nrow = nrow(members[[1L]]$log_score))
}
