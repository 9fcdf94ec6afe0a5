# Reading an ensemble of trials.

# The confidence limits of a sample's sd, and of its mean given the upper of those.
trial_limits <- function(mean, sd, mcse, kurtosis, n, level) {
  multipliers <- lapply(sd_multipliers(n, kurtosis, level), function(x) replace(x, sd %in% 0, 1))
  reach <- stats::qnorm((1 + level) / 2) * mcse * multipliers$upper
  list(
    sd_lower = sd * multipliers$lower, sd_upper = sd * multipliers$upper, mean_lower = mean - reach,
    mean_upper = mean + reach
  )
}

#' @rdname simulate_ensemble
#' @export
tidy.reckon_ensemble <- function(x, ..., detail = FALSE) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_ensemble")
  results <- x$results
  visits <- length(x$timestamps)
  fields <- as_fields(replace(x$summaries, is.nan(x$summaries), NA), trial_fields)
  left <- x$settings$n - fields$diverged
  bounds <- trial_limits(fields$mean, fields$sd, fields$mcse, fields$kurtosis, left, x$settings$level)
  model <- rep(results$model, visits)
  time <- as_times(x$clock, rep(x$timestamps, each = length(results$model)))
  table <- as_result(c(
    if (!is.null(names(x$models))) list(model = model), list(time = time, variable = rep(results$variable, visits)),
    fields[-8L], bounds[1:2], list(diverged = as.integer(fields$diverged)),
    if (check_flag(detail, "detail")) bounds[3:4]
  ))
  table[order(match(model, model)), ]
}

#' @rdname simulate_ensemble
#' @export
glance.reckon_ensemble <- function(x, ...) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_ensemble")
  summaries <- x$summaries
  kurtosis <- summaries[7L, , ][!is.na(summaries[7L, , ])]
  as_result(list(
    n = x$settings$n, models = length(x$models), times = length(x$timestamps),
    diverged = as.integer(max(summaries[8L, , ])), max_kurtosis = if (length(kurtosis) > 0L) max(kurtosis) else NA_real_
  ))
}

#' @rdname simulate_ensemble
#' @export
summary.reckon_ensemble <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_ensemble")
  overview <- glance(object)
  last <- tidy(object, detail = TRUE)
  last <- last[last$time == max(last$time), ]
  shown <- c("model", "time", "variable", "mean", "mcse", "sd", "sd_lower", "sd_upper", "kurtosis")
  fields <- list(
    Times = show_span(object$clock, object$timestamps), Models = names(object$models),
    Warning = if (overview$diverged > 0L) paste(counted(overview$diverged, "run"), "diverged, and are left out")
  )
  title <- paste("An ensemble of", counted(overview$n, "trial"))
  new_summary(title, fields, object$params, overview, last[intersect(shown, names(last))])
}
