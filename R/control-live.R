#' Control a real plant, one reading at a time
#'
#' `controller()` starts a filter and a policy. `next_input()` gives the policy's advice, and
#' `update()` takes the reading that followed. A controller keeps only its latest estimate, so an update costs
#' the same at any age. It is a plain list: `saveRDS()` it, and it goes on in another process as it would
#' have here.
#'
#' A row's inputs drive the steps into that row, and its observation. Inputs that the policy does not
#' choose come from `newdata` or from `inputs`; a policy that looks ahead needs them in `inputs`. It plans at
#' the spacing of the rows so far, or at one unit of `t` until there is one. Before the first row, the
#' inputs that it chooses are taken to have been 0.
#'
#' @section Rescue:
#' A particle filter that loses a small mode of the posterior can chase the wrong one ever further. So here `rescue`
#' is `TRUE` by default, and it draws up to 16 times as many proposals whenever fewer than half the particles
#' are effective. A reading that needs more than 4 standard deviations of noise is met with a noise wide enough to
#' explain it, as in the intervention of Stavropoulos (1998, 3.5.4).
#' `rescue = FALSE` is the plain filter.
#'
#' @param policy A [policy][reckon_policies], or a function of the particles.
#' @param n Whole number. The particles or ensemble members. With another Gaussian filter, the draws from its estimate
#'   that a policy is given where it needs a cloud.
#' @param ... For `controller()`, the filter's own settings: `resample`, `threshold`, `refresh`, `quasi` or `rescue`, as
#'   in [particle_filter()], or `inflation`, `distance` and `radius`, as in [gaussian_filter()]. Otherwise empty.
#' @param method String. Any of [gaussian_filter()], or of [particle_filter()] but `"twisted"`, which needs the future.
#'   `"auto"` is the Kalman filter for a linear Gaussian model with no setting in `...`, and otherwise `"bootstrap"`.
#' @param first_time Number, date, date-time or `NULL`. The time of the first row, for the first advice; the
#'   default is 1 after any `t0`.
#' @param time String or `NULL`. The column of times in `newdata`.
#' @param object,x,ctl A `reckon_controller`.
#' @param newdata Data frame, list or named vector with a row's readings, or just the number if there is one.
#'   `NA` is a missing reading. A chosen input that is left out is taken to have been as advised; give it
#'   where something else was applied, and always for several rows.
#' @inheritParams particle_filter
#'
#' @returns `controller()` and `update()` give a `reckon_controller`, and `next_input()` a named vector.
#'   `tidy()` gives the latest estimates, as for [a filter][reckon_results], and [particles()] the cloud.
#'   `glance()` gives the `policy`, the number of `rows` seen, and the last one's `ess`.
#'   `vcov()` gives the estimates' covariance. Under [policy_lqr()], `coef()` gives the gain `K`, with a row for each
#'   input and a column for each state and for any earlier input that matters. The advice is `-K %*% x`; or where the
#'   gain has the attributes `input` and `state`, `input - K %*% (x - state)`.
#'   `plot()` shows each state's distribution and the advice.
#' @references `r cited_work("stavropoulos")`
#' @export
#' @examples
#' ctl <- controller(example_model("extremum"), policy_mode(c(u = "x")), seed = 1)
#' best <- 2
#' for (i in 1:10) {
#'   u <- next_input(ctl)[["u"]]
#'   ctl <- update(ctl, c(y = (best - u)^2 / 2 + rnorm(1)))
#' }
#' ctl
controller <- function(model, policy, n = 1000, method = "auto", ..., first_time = NULL, level = 0.95,
                       params = NULL, time = NULL, gaps = "step", inputs = NULL, interpolate = "constant", seed = NULL,
                       threads = NULL) {
  model <- open_saved(model, "reckon_model")
  policy <- with_input_labels(as_policy(if (!missing(policy)) policy), model$inputs)
  settings <- reading_settings(time, NULL, gaps, interpolate)
  settings <- c(settings, list(keep = "summary", level = check_level(level), seed = check_seed(seed)))
  fit <- estimator_fit(model, params, settings, n, method, ...)
  spec <- estimator_spec(fit, params, inputs, threads)
  fit[c("params", "inputs")] <- list(spec$params, spec$inputs)
  controls <- controlled_inputs(policy, spec)
  fit$settings$chosen_inputs <- controls
  ctl <- list(
    format_version = format_version,
    policy = policy,
    fit = fit,
    rows = 0,
    first_time = first_time %||% (if (is.null(model$t0)) 1 else model$t0 + 1),
    applied = stats::setNames(numeric(length(controls)), controls)
  )
  ctl <- with_advice(ctl, spec)
  warn_short_horizon(ctl$design)
  as_controller(ctl)
}

as_controller <- function(ctl) {
  oldClass(ctl) <- c("reckon_controller", "reckon_result")
  ctl
}

#' @rdname controller
#' @export
next_input <- function(ctl) open_saved(ctl, "reckon_controller")$advice

#' @rdname controller
#' @export
update.reckon_controller <- function(object, newdata, ..., params = NULL, inputs = NULL, threads = NULL) {
  check_no_dots(...)
  ctl <- unclass(open_saved(object, "reckon_controller"))
  if (missing(newdata)) stop_reckon("argument", "`newdata` is needed: the reading, or NA if there was none.")
  moved <- if (is.null(params) && is.null(inputs) && is.null(threads)) take_next_row(ctl, newdata)
  if (!is.null(moved)) {
    return(as_controller(moved))
  }
  fit <- filter_rows(ctl$fit, with_applied_inputs(newdata, ctl), "newdata", params, inputs, threads)
  if (length(fit$series) > 1L) stop_reckon("data", "`newdata` has several series, but a controller has one plant.")
  ctl <- with_applied(ctl, applied_inputs(fit_batches(fit)[[1L]]$rows, ctl$advice))
  ctl$fit <- only_latest(fit)
  spec <- filter_spec(ctl$fit, NULL, NULL, threads)
  if (!is.null(inputs)) controlled_inputs(ctl$policy, spec)
  ctl <- with_advice(ctl, spec)
  keep_next_row(ctl, spec)
  as_controller(ctl)
}

# The chosen inputs of some rows, with a column for each row and the latest first.
applied_inputs <- function(rows, advice) {
  count <- length(rows$table$rows)
  latest_first <- rev(if (is.null(rows$time)) seq_len(count) else order(rows$time))
  applied <- matrix(advice, length(advice), count)
  for (j in which(names(advice) %in% names(rows$inputs))) {
    applied[j, ] <- rows$inputs[[names(advice)[j]]][latest_first]
  }
  applied
}

# `recent` keeps as many rows of them as the design reads.
with_applied <- function(ctl, applied) {
  ctl$applied[] <- applied[, 1L]
  ctl$rows <- ctl$rows + ncol(applied)
  recent <- c(applied, ctl$recent)
  ctl$recent <- recent[seq_len(min(length(recent), nrow(applied) * (ctl$design$depth %||% 1L)))]
  ctl
}

# A lone value stands for the observed variable, and a lone NA for all of them. Arithmetic on the advice passes its
# name on, so that is no sign of an input.
named_readings <- function(values, observed, inputs) {
  is_lone <- length(values) == 1L && all(names(values) %in% inputs)
  if (is_lone && (is.na(values) || length(observed) == 1L)) {
    values <- stats::setNames(rep(values, length(observed)), observed)
  }
  if (is.null(names(values))) values else as.list(values)
}

as_readings <- function(newdata, observed, inputs) {
  if (is.object(newdata) || !is.null(dim(newdata))) {
    return(newdata)
  }
  if (is.atomic(newdata)) newdata <- named_readings(newdata, observed, inputs)
  if (!is.list(newdata)) {
    return(newdata)
  }
  if (!rlang::is_dictionaryish(newdata) || length(unique(lengths(newdata))) != 1L) {
    stop_argument("newdata", "named values, all of one length", newdata)
  }
  as_result(newdata)
}

# Adds the advice for any chosen input that the readings leave out.
with_applied_inputs <- function(newdata, ctl) {
  fit <- ctl$fit
  observed <- compile_model(fit$model, fit$params)$observed$label
  known <- c(observed, fit$model$inputs)
  newdata <- as_readings(newdata, observed, names(ctl$advice))
  table <- as_table(newdata, "newdata", observed)
  table$columns <- flat_columns(table$columns)
  absent <- Filter(function(name) is.na(find_column(table, name, known)), names(ctl$advice))
  if (length(absent) == 0L) {
    return(newdata)
  }
  count <- length(table$rows)
  if (count != 1L) {
    wanted <- listing(ticked(absent))
    stop_reckon("data", sprintf("`newdata` has %d rows, so it must say what %s was in each.", count, wanted))
  }
  stray <- setdiff(names(table$columns), known)
  stems <- substring(stray, 1L, nchar(stray) - 1L)
  for (name in stray[stems %in% absent]) {
    warn_reckon("data", sprintf("`%s` is not an input, so the advice is taken as what was applied.", name))
  }
  times <- if (!is.null(table$index)) list(time = table$index)
  as_result(c(table$columns, as.list(ctl$advice[absent]), times))
}

only_latest <- function(fit) {
  fit$series[[1L]] <- series_at_end(fit$series[[1L]])
  fit$batches <- NULL
  fit
}
