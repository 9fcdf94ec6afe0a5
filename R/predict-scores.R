# The quantiles and scores of forecasts. src/predict/scores.h finds those of draws; a normal forecast's have closed
# forms.

# A list of columns, each by time and variable. Quantiles are by time, variable and probability.
crps_fields <- c("crps", "crps_mcse")
log_score_fields <- c("log_score", "log_score_mcse", "log_score_ess")
quantile_fields <- c("predicted", "mcse")

check_probs <- function(probs) {
  is_valid <- is.numeric(probs) && length(probs) > 0L && isTRUE(all(probs > 0 & probs < 1))
  if (!is_valid) stop_argument("probs", "a vector of numbers above 0 and below 1", probs)
  unique(as.double(probs))
}

# The levels that the forecast hubs for influenza and COVID-19 ask for.
hub_levels <- c(0.01, 0.025, 1:19 / 20, 0.975, 0.99)

normal_quantiles <- function(summaries, probs) {
  each <- function(x) rep(x, each = length(probs))
  list(
    predicted = each(summaries$mean) + each(summaries$sd) * stats::qnorm(probs),
    mcse = each(summaries$mcse)
  )
}

# The CRPS is that of Gneiting and Raftery (2007). An angle's error is measured the short way round.
normal_scores <- function(summaries, observed, angles) {
  error <- observed - summaries$mean
  error[angles] <- wrap_angle(error[angles])
  sd <- summaries$sd
  z <- error / sd
  crps <- error * (2 * stats::pnorm(z) - 1) + sd * (2 * stats::dnorm(z) - 1 / sqrt(pi))
  is_certain <- which(sd == 0)
  crps[is_certain] <- abs(error[is_certain])
  no_error <- 0 * error
  list(
    crps = crps,
    crps_mcse = no_error,
    log_score = stats::dnorm(error, 0, sd, log = TRUE),
    log_score_mcse = no_error,
    log_score_ess = no_error + Inf
  )
}

# Runs a prediction's own trajectories again, for their quantiles.
sampled_quantiles <- function(prediction, probs, threads) {
  source <- prediction$source
  spec <- new_spec(prediction$model, prediction$params, "predict", source$settings, threads)
  spec <- with_fields(spec, inputs = source$inputs)
  spec <- with_request(spec, probabilities = probs)
  run <- run_sampling_method(spec, plan_prediction(spec, source$start))
  results <- run$results[names(prediction$series)]
  engine_fields(results, "quantiles", quantile_fields)
}

# Columns from what the engine wrote for each series, with NA for its NaN.
engine_fields <- function(results, name, fields) {
  values <- gather(results, function(result) result[[name]] %||% result$state[[name]])
  values[is.nan(values)] <- NA
  as_fields(values, fields)
}

# The summarised variables that are observed, with the `element` of the data that each forecasts.
observed_variables <- function(spec) {
  variables <- summary_variables(spec$columns)
  variables <- lapply(variables, `[`, variables$role == "observed")
  labels <- spec$columns$label[variables$column + 1L]
  variables$element <- match(labels, spec$compiled$observed$label)
  variables
}

# How the engine finds the density of each observed value by itself, or NULL if the model gives none.
density_request <- function(spec) {
  compiled <- spec$compiled
  if (is.null(compiled$stages$score)) {
    return(NULL)
  }
  is_separable <- !is.null(compiled$stages$terms) && derived(compiled, "separable", has_separable_terms(spec))
  list(
    stage = if (is_separable) compiled$stages$terms else compiled$stages$score,
    is_separable = is_separable,
    data_slots = spec$data_rows - 1L
  )
}

# Whether the log density of each observed element reads no other element of its row.
has_separable_terms <- function(spec) {
  terms <- spec$compiled$stages$terms
  nodes <- needed_nodes(terms$graph, terms$outputs)
  is_input <- nodes$op == "step_input"
  for (j in seq_along(spec$data_rows)) {
    datum <- nodes$id[is_input & nodes$tag == spec$data_rows[j] - 1L]
    readers <- graph_depends(terms$graph, terms$outputs, datum, FALSE)
    if (any(readers[-j])) {
      return(FALSE)
    }
  }
  TRUE
}

# The draws of several runs side by side, from each one's array of them by column and time.
stacked_draws <- function(clouds) {
  shape <- dim(clouds[[1L]])
  by_run <- array(unlist(clouds, use.names = FALSE), c(shape, length(clouds)))
  draws <- aperm(by_run, c(1L, 4L, 2L, 3L))
  dim(draws) <- c(shape[1L] * length(clouds), shape[-1L])
  draws
}

# The `summaries`, `quantiles` and `crps` of equally weighted draws. `family_ends` tell which of them are related.
score_draws <- function(draws, family_ends, variables, level, probs = NULL, data = NULL) {
  request <- list(
    draws = replace(draws, is.na(draws), 0),
    last = as.integer(family_ends - 1L),
    variables = variables,
    level = level,
    probabilities = probs,
    elements = if (!is.null(data)) variables$element - 1L,
    data = data,
    path = vector_path()
  )
  scores <- .Call(C_engine_score_draws, request)
  # What a step reports is NA before the first.
  is_unknown <- is.na(draws[1L, variables$column + 1L, ])
  scores$summaries[rep(is_unknown, each = length(summary_fields))] <- NA
  scores
}
