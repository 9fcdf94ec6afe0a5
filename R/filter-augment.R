#' One-step forecasts beside the data
#'
#' Runs the filter again from its seed, and forecasts each observation from the rows before it.
#' If the model is right, the probability integral transforms are uniform and independent.
#'
#' Where the distribution of one observed variable names another, it is given that one's value in
#' the same row. For counts and censored values the transform is placed at random within its jump,
#' by the fit's seed, which keeps it uniform. An angle's is measured from `-pi`. A Gaussian filter's
#' forecasts and transforms are those of its normal approximation. For a particle method that looks at
#' a row before it moves, they come from a bootstrap filter with `rescue`; for a grid, from one with
#' 10,000 particles.
#'
#' @param x The result of a filter.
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
  adapt <- if (x$kind == "gaussian") with_normal_forecasts else with_particle_forecasts
  if (x$kind != "gaussian") x <- forecasting_fit(x)
  bind_tables(lapply(rerun_filter(x, adapt, threads), function(run) do.call(forecast_table, run)))
}

# Particles that have seen a row cannot forecast it, so a rescued bootstrap filter stands in for them.
forecasting_fit <- function(fit) {
  if (fit$kind != "particle") {
    return(plain_particle_fit(fit, seed = fit$settings$seed %||% 0))
  }
  if (!fit$settings$method %in% c("bootstrap", "metropolis", "rao_blackwell")) {
    fit$settings[c("method", "rescue")] <- list("bootstrap", fit$settings$rescue || fit$settings$refresh != "move")
  }
  fit
}

with_particle_forecasts <- function(spec) {
  forecast <- forecast_request(spec)
  spec <- as_particle_spec(spec)
  engine <- spec$engine
  spec$engine <- function(spec, request, plan) {
    engine(spec, c(request, list(forecast = c(forecast, list(stream = spec_stream(spec, "forecast", plan))))), plan)
  }
  spec
}

# Laid out as the particles' are, with both ends of the transform alike.
with_normal_forecasts <- function(spec) {
  spec <- c(as_gaussian_spec(spec), keep_forecasts = TRUE)
  spec$engine <- function(spec, request, plan) {
    result <- run_gaussian(spec, request, plan)
    angles <- spec$compiled$observed$angle
    forecasts <- matrix(normal_summaries(spec, result$forecasts, angles), length(summary_fields))
    gaps <- c(do.call(rbind, plan$rows$values)) - forecasts[1L, ]
    gaps[angles] <- wrap_angle(gaps[angles])
    transforms <- matrix(stats::pnorm(gaps, 0, forecasts[2L, ]), nrow(forecasts), ncol(forecasts), byrow = TRUE)
    replace(result, "forecasts", list(c(rbind(forecasts, transforms, transforms))))
  }
  spec
}

# The forecast stage gives a draw, then the two ends of the transform, for each observed element.
forecast_request <- function(spec) {
  observed <- spec$compiled$observed
  if (!any(observed$drawable)) {
    stop_reckon(
      "method", "Forecasts need draws of the data, which `log_density` alone cannot give.",
      "`filter_diagnostics()` has each time's log predictive density."
    )
  }
  size <- 3L * length(observed$label)
  list(
    stage = spec$compiled$stages$forecast, parameters = parameter_vector(spec$params),
    variables = list(
      column = seq_len(size) - 1L, level = integer(size), angle = c(rbind(observed$angle, FALSE, FALSE))
    )
  )
}

forecast_table <- function(spec, rows, planned, results) {
  observed <- spec$compiled$observed
  order <- order(gather(planned$plans, function(plan) plan$rows$source))
  forecasts <- array(
    gather(results, function(result) result$forecasts),
    c(length(summary_fields), 3L, length(observed$label), length(order)), list(summary_fields)
  )
  columns <- rows$table$columns
  if (is.null(rows$time_column)) {
    timestamps <- gather(planned$plans, function(plan) plan$rows$timestamps)
    columns <- c(list(time = as_times(planned$clock, timestamps[order])), columns)
  }
  fields <- c(.fitted = "mean", .mcse = "mcse", .sd = "sd", .lower = "lower", .upper = "upper")
  for (j in which(observed$drawable)) {
    added <- lapply(fields, function(field) unname(forecasts[field, 1L, j, order]))
    jump <- gather(planned$plans, function(plan) jump_shares(spec, plan, observed$label[j]))
    pit <- forecasts["mean", 2L, j, ] + jump * (forecasts["mean", 3L, j, ] - forecasts["mean", 2L, j, ])
    added$.pit <- replace(pmin(pmax(unname(pit)[order], 0), 1), is.na(rows$values[[j]]), NA)
    suffix <- if (length(observed$label) > 1L) paste0("_", observed$label[j])
    columns[paste0(names(added), suffix)] <- added
  }
  columns
}

# One uniform for each row of a series, whichever batch the row came in.
jump_shares <- function(spec, plan, label) {
  stream <- as_stream(spec$seed, "transform", plan$rows$label, label)
  engine_uniforms(stream, plan$schedule$series[["cloud"]]$rows_seen %||% 0, length(plan$rows$source))
}
