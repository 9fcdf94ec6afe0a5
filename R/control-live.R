#' Control a real plant, one reading at a time
#'
#' `controller()` starts a particle filter and a policy. `next_input()` gives the policy's advice, and
#' `update()` takes the reading that followed. A controller keeps only its latest cloud, so an update costs
#' the same at any age. It is a plain list: `saveRDS()` it, and it goes on in another process as it would
#' have here.
#'
#' A row's inputs drive the steps into that row, and its observation. Inputs that the policy does not
#' choose come from `newdata` or from `inputs`; a policy that looks ahead needs them in `inputs`. It plans at
#' the spacing of the rows so far, or at one unit of `t` until there is one.
#'
#' @section Rescue:
#' A filter that loses a small mode of the posterior can chase the wrong one ever further. So here `rescue`
#' is `TRUE` by default, and it draws up to 16 times as many proposals whenever fewer than half the particles
#' are effective. A reading that needs more than 4 standard deviations of noise is met with a noise wide enough to
#' explain it, as in the intervention of Stavropoulos (1998, 3.5.4).
#' `rescue = FALSE` is the plain filter.
#'
#' @param policy A [policy][reckon_policies], or a function of the particles.
#' @param ... For `controller()`, `resample`, `threshold`, `refresh`, `quasi` or `rescue`, as in
#'   [particle_filter()]; otherwise empty.
#' @param method String. Any of [particle_filter()] but `"twisted"`, which needs the future.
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
#'   `plot()` shows each state's distribution and the advice.
#' @export
#' @examples
#' ctl <- controller(example_model("extremum"), policy_mode(c(u = "x")), seed = 1)
#' best <- 2
#' for (i in 1:10) {
#'   u <- next_input(ctl)[["u"]]
#'   ctl <- update(ctl, c(y = (best - u)^2 / 2 + rnorm(1)))
#' }
#' ctl
controller <- function(model, policy, n = 1000, method = "bootstrap", ..., first_time = NULL, level = 0.95,
                       params = NULL, time = NULL, gaps = "step", inputs = NULL, interpolate = "constant", seed = NULL,
                       threads = NULL) {
  model <- open_saved(model, "reckon_model")
  policy <- as_policy(if (!missing(policy)) policy)
  settings <- c(
    reading_settings(time, NULL, gaps, interpolate), loop_settings(n, method, ...),
    list(keep = "summary", level = check_level(level), seed = check_seed(seed))
  )
  fit <- new_filter("particle", model, settings)
  spec <- online_spec(continue_spec(fit, "filter", list(), params, inputs, threads))
  fit[c("params", "inputs")] <- list(spec$params, spec$inputs)
  controls <- controlled_inputs(policy, spec)
  ctl <- list(
    format_version = format_version, policy = policy, fit = fit, rows = 0,
    first_time = first_time %||% (if (is.null(model$t0)) 1 else model$t0 + 1),
    applied = stats::setNames(numeric(length(controls)), controls)
  )
  with_advice(structure(ctl, class = c("reckon_controller", "reckon_result")), spec)
}

#' @rdname controller
#' @export
next_input <- function(ctl) open_saved(ctl, "reckon_controller")$advice

#' @rdname controller
#' @export
update.reckon_controller <- function(object, newdata, ..., params = NULL, inputs = NULL, threads = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_controller")
  ctl <- object
  if (missing(newdata)) stop_reckon("argument", "`newdata` is needed: the reading, or NA if there was none.")
  fit <- filter_rows(ctl$fit, with_applied_inputs(newdata, ctl), "newdata", params, inputs, threads)
  if (length(fit$series) > 1L) stop_reckon("data", "`newdata` has several series, but a controller has one plant.")
  rows <- fit_batches(fit)[[1L]]$rows
  latest <- if (is.null(rows$time)) length(rows$table$rows) else utils::tail(order(rows$time), 1L)
  given <- intersect(names(ctl$applied), names(rows$inputs))
  ctl$applied <- replace(ctl$advice, given, vapply(rows$inputs[given], `[`, 0, latest))
  ctl$rows <- ctl$rows + length(rows$table$rows)
  ctl$fit <- only_latest(fit)
  spec <- filter_spec(ctl$fit, NULL, NULL, threads)
  controlled_inputs(ctl$policy, spec)
  with_advice(ctl, spec)
}

# A lone value stands for the observed variable, and a lone NA for all of them. Arithmetic on the advice passes its
# name on, so that is no sign of an input.
named_readings <- function(values, observed, inputs) {
  lone <- length(values) == 1L && all(names(values) %in% inputs) && (is.na(values) || length(observed) == 1L)
  if (lone) values <- stats::setNames(rep(values, length(observed)), observed)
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

with_applied_inputs <- function(newdata, ctl) {
  observed <- compile_model(ctl$fit$model, ctl$fit$params)$observed$label
  newdata <- as_readings(newdata, observed, names(ctl$advice))
  table <- as_table(newdata, "newdata", observed)
  table$columns <- flat_columns(table$columns)
  absent <- Filter(function(name) is.na(find_column(table, name, c(observed, ctl$fit$model$inputs))), names(ctl$advice))
  if (length(absent) == 0L) {
    return(newdata)
  }
  if (length(table$rows) != 1L) {
    stop_reckon(
      "data",
      sprintf("`newdata` has %d rows, so it must say what %s was in each.", length(table$rows), listing(ticked(absent)))
    )
  }
  stray <- setdiff(names(table$columns), c(observed, ctl$fit$model$inputs))
  for (name in stray[substring(stray, 1L, nchar(stray) - 1L) %in% absent]) {
    warn_reckon("data", sprintf("`%s` is not an input, so the advice is taken as what was applied.", name))
  }
  as_result(c(table$columns, as.list(ctl$advice[absent]), if (!is.null(table$index)) list(time = table$index)))
}

only_latest <- function(fit) {
  fit$series[[1L]] <- series_at_end(fit$series[[1L]])
  fit$batches <- NULL
  fit
}

# The next few rows, and the course that leads to them.
coming_rows <- function(ctl, count) {
  fit <- ctl$fit
  series <- fit$series[[1L]]
  if (is.null(series)) {
    return(list(rows = rows_at(ctl$first_time + seq_len(count) - 1L, "first_time"), course = list()))
  }
  course <- list(clock = fit$clock, series = stats::setNames(list(series), whole_series))
  if (fit$clock$type == "number" || !is.null(fit$clock$spacing)) {
    return(list(rows = rows_at(as_times(fit$clock, future_timestamps(fit$clock, series, count))), course = course))
  }
  course$clock <- NULL
  course$series[[1L]][c("origin", "last")] <- series[c("first_t", "last_t")]
  list(rows = rows_at(series$last_t + seq_len(count)), course = course)
}

with_advice <- function(ctl, spec) {
  controls <- names(ctl$applied)
  series <- ctl$fit$series[[1L]]
  request <- spec$request
  request[c("stream", "cloud", "schedule")] <- list(as_stream(spec$settings$seed, "policy"), series$cloud, empty_schedule(spec))
  if (is.null(series) && length(spec$compiled$step_inputs$init) > 0L) {
    starting <- spec
    starting$compiled$step_inputs[c("step", "observe")] <- list(character())
    starting$scores <- FALSE
    request$schedule$start <- open_request(starting, coming_rows(ctl, 1L)$rows, list(), controls, NULL)$schedule$start
  }
  request$policy <- policy_request(ctl$policy, spec, controls, function() coming_rows(ctl, ctl$policy$horizon), ctl$rows)
  result <- call_policy_engine(spec, ctl$policy, .Call(C_engine_decide, c(request, list(last_inputs = ctl$applied))))
  when <- paste("row", ctl$rows + 1)
  if (!is.null(result$fault)) stop_control_fault(result$fault, spec, when)
  if (!all(is.finite(result$inputs))) stop_control_fault(list(cause = "input"), spec, when)
  ctl$advice <- stats::setNames(result$inputs, controls)
  ctl
}

empty_schedule <- function(spec) {
  records <- function(block, count) matrix(0, length(spec$compiled$step_inputs[[block]]), count)
  list(
    start = records("init", 1L), steps = records("step", 0L), rows = records("observe", 0L), skipped = logical(),
    steps_per_time = integer(), rows_per_time = integer()
  )
}
