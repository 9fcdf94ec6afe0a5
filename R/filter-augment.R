#' One-step forecasts beside the data
#'
#' Runs the filter again from its seed, and forecasts each observation from the rows before it.
#' If the model is right, the probability integral transforms are uniform and independent.
#'
#' Where the distribution of one observed variable names another, it is given that one's value in
#' the same row. For counts and censored values the transform is placed at random within its jump,
#' by the fit's seed, which keeps it uniform. An angle's is measured from `-pi`. A Gaussian filter's
#' forecasts and transforms are those of its normal approximation. For a particle method that looks at
#' a row before it moves, and for the forward algorithm, they come from a bootstrap filter with `rescue`, or with block
#' sampling in place of a twisted one; for a grid, from one with 10,000 particles.
#'
#' A fit is filtered at its estimates, which for a Bayesian fit are the posterior means. The forecasts then leave out
#' the parameters' uncertainty; [backtest()] keeps it.
#'
#' @param x The result of a filter, [fit_mle()] or [fit_bayes()].
#' @inheritParams particle_filter
#' @returns A tibble: the data in their own order, with the forecast's mean `.fitted`, its Monte
#'   Carlo error `.mcse`, its `.sd`, `.lower` and `.upper`, and the transform `.pit`. With several
#'   observed variables each name ends in the variable's, as in `.fitted_y`. Variables that cannot be
#'   drawn are left out.
#' @export
#' @examples
#' augment(particle_filter(example_model("nile"), Nile, seed = 1))
augment.reckon_filter <- function(x, ..., threads = NULL) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_filter")
  x <- as_gaussian_fit(x)
  runs <- if (x$kind == "gaussian") {
    lapply(rerun_filter(x, "gaussian", normal_forecast_request, threads), with_normal_transforms)
  } else {
    rerun_filter(forecasting_fit(x), "particle", particle_forecast_request, threads)
  }
  bind_tables(lapply(runs, forecast_table))
}

# Particles that have seen a row cannot forecast it, so a repaired or rescued filter of another method stands in.
forecasting_fit <- function(fit) {
  if (fit$kind != "particle") {
    return(plain_particle_fit(fit, seed = fit$settings$seed %||% 0))
  }
  settings <- fit$settings
  forecaster <- method_table$particle[[settings$method]]$forecaster
  if (settings$method == "twisted" && !settings$rescue && settings$refresh == "none" && !settings$quasi) {
    fit$settings[c("method", "repaired")] <- list(forecaster, TRUE)
  } else if (forecaster != "itself") {
    fit$settings$method <- forecaster
    fit$settings$rescue <- settings$rescue || settings$refresh != "move"
  }
  fit
}

# For each observed element, a run's `forecasts` summarise these in turn. A count's transform jumps at its value.
forecast_parts <- c("draw", "transform_below", "transform_through")

particle_forecast_request <- function(spec) {
  observed <- spec$compiled$observed
  if (!any(observed$drawable)) {
    stop_reckon(
      "method", "Forecasts need draws of the data, which `log_density` alone cannot give.",
      "`filter_diagnostics()` has each time's log predictive density."
    )
  }
  size <- length(forecast_parts) * length(observed$label)
  angles <- c(rbind(observed$angle, FALSE, FALSE))
  list(
    forecast = spec$compiled$stages$forecast,
    forecast_variables = list(column = seq_len(size) - 1L, level = integer(size), angle = angles)
  )
}

normal_forecast_request <- function(spec) {
  columns <- which(spec$columns$role == "forecast")
  variables <- list(column = columns - 1L, level = integer(length(columns)), angle = spec$columns$angle[columns])
  list(forecast_variables = variables)
}

# Lays a Gaussian filter's forecasts out as the particles' are, with both ends of the transform alike.
with_normal_transforms <- function(run) {
  angles <- run$spec$compiled$observed$angle
  run$results <- Map(run$results, run$planned$plans, f = function(result, plan) {
    forecasts <- matrix(result$forecasts, length(summary_fields), dimnames = list(summary_fields))
    data <- c(do.call(rbind, plan$rows$values))
    innovations <- data - forecasts["mean", ]
    innovations[angles] <- wrap_angle(innovations[angles])
    transforms <- stats::pnorm(innovations, 0, forecasts["sd", ])
    transforms <- matrix(transforms, nrow(forecasts), ncol(forecasts), byrow = TRUE)
    result$forecasts <- rbind(forecasts, transforms, transforms)
    result
  })
  run
}

# One batch's own columns, with the forecasts beside them.
forecast_table <- function(run) {
  plans <- run$planned$plans
  observed <- run$spec$compiled$observed
  as_given <- order(gather(plans, function(plan) plan$rows$source))
  forecasts <- array(
    gather(run$results, function(result) result$forecasts),
    dim = c(length(summary_fields), length(forecast_parts), length(observed$label), length(as_given)),
    dimnames = list(summary_fields, forecast_parts)
  )
  columns <- run$rows$table$columns
  if (is.null(run$rows$time_column)) {
    timestamps <- gather(plans, function(plan) plan$rows$timestamps)
    columns <- c(list(time = as_times(run$planned$clock, timestamps[as_given])), columns)
  }
  fields <- c(.fitted = "mean", .mcse = "mcse", .sd = "sd", .lower = "lower", .upper = "upper")
  for (j in which(observed$drawable)) {
    label <- observed$label[j]
    added <- lapply(fields, function(field) unname(forecasts[field, "draw", j, as_given]))
    below <- unname(forecasts["mean", "transform_below", j, ])
    through <- unname(forecasts["mean", "transform_through", j, ])
    shares <- gather(plans, function(plan) jump_shares(run$spec, plan, label))
    transforms <- pmin(pmax(below + shares * (through - below), 0), 1)
    added$.pit <- replace(transforms[as_given], is.na(run$rows$values[[j]]), NA)
    suffix <- if (length(observed$label) > 1L) paste0("_", label)
    columns[paste0(names(added), suffix)] <- added
  }
  columns
}

# One uniform for each row of a series, whichever batch the row came in.
jump_shares <- function(spec, plan, label) {
  stream <- as_stream(spec$settings$seed, "transform", plan$rows$label, label)
  rows_before <- plan$schedule$series[["cloud"]]$rows_seen %||% 0
  engine_uniforms(stream, rows_before, length(plan$rows$source))
}
