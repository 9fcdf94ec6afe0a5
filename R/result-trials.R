# Reading an ensemble of trials.

# The confidence limits of a sample's sd, and of its mean given the upper of those. `moments` has its `mean`, `sd`,
# `mcse` and `kurtosis`.
trial_limits <- function(moments, n, level) {
  multipliers <- sd_multipliers(n, moments$kurtosis, level)
  multipliers <- lapply(multipliers, replace, moments$sd %in% 0, 1)
  margin <- stats::qnorm((1 + level) / 2) * moments$mcse * multipliers$upper
  list(
    sd_lower = moments$sd * multipliers$lower,
    sd_upper = moments$sd * multipliers$upper,
    mean_lower = moments$mean - margin,
    mean_upper = moments$mean + margin
  )
}

#' @rdname simulate_ensemble
#' @export
tidy.reckon_ensemble <- function(x, ..., detail = FALSE) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_ensemble")
  results <- x$results
  times <- length(x$timestamps)
  fields <- as_fields(replace(x$summaries, is.nan(x$summaries), NA), trial_fields)
  survivors <- x$settings$n - fields$diverged
  limits <- trial_limits(fields, survivors, x$settings$level)
  model <- rep(results$model, times)
  keys <- list(
    time = as_times(x$clock, rep(x$timestamps, each = length(results$model))),
    variable = rep(results$variable, times)
  )
  table <- as_result(c(
    if (!is.null(names(x$models))) list(model = model),
    keys,
    fields[trial_fields != "diverged"],
    limits[c("sd_lower", "sd_upper")],
    list(diverged = as.integer(fields$diverged)),
    if (check_flag(detail, "detail")) limits[c("mean_lower", "mean_upper")]
  ))
  table[order(match(model, model)), ]
}

#' @rdname simulate_ensemble
#' @export
glance.reckon_ensemble <- function(x, ...) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_ensemble")
  kurtosis <- trial_field(x, "kurtosis")
  as_result(list(
    n = x$settings$n,
    models = length(x$models),
    times = length(x$timestamps),
    diverged = as.integer(max(trial_field(x, "diverged"))),
    max_kurtosis = if (all(is.na(kurtosis))) NA_real_ else max(kurtosis, na.rm = TRUE)
  ))
}

#' @rdname simulate_ensemble
#' @export
summary.reckon_ensemble <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_ensemble")
  overview <- glance(object)
  table <- tidy(object, detail = TRUE)
  shown <- c("model", "time", "variable", "mean", "mcse", "sd", "sd_lower", "sd_upper", "kurtosis")
  last <- table[table$time == max(table$time), intersect(shown, names(table))]
  fields <- list(
    Times = show_span(object$clock, object$timestamps),
    Models = names(object$models),
    Warning = if (overview$diverged > 0L) paste(counted(overview$diverged, "run"), "diverged, and are left out")
  )
  title <- paste("An ensemble of", counted(overview$n, "trial"))
  new_summary(title, fields, object$params, overview, last)
}
