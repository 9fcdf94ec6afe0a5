#' Read simulated control loops
#'
#' @param x,object The result of [control_loop()].
#' @param detail Logical. Whether to add each policy's `difference` in rate from the first, with its paired
#'   standard error `difference_mcse`.
#' @param type String. `"rate"` plots each policy's mean loss so far, with 95% limits; `"path"` plots one
#'   replicate's true states, its inputs, and the estimates that its filter gives from its readings.
#' @param variables Character vector or `NULL`. The panels for `type = "path"`; the default is the first 6.
#' @param replicate Whole number. The replicate for `type = "path"`.
#' @param ... Must be empty.
#'
#' @returns
#' `glance()` gives a row for each `policy`, with its `rate`, the mean loss per step, and that rate's `mcse`
#' over the replicates.
#'
#' `tidy()` gives a row for each `policy`, `replicate` and `time`: the plant's states and observed variables,
#' the inputs, that row's `.loss`, and the filter's effective sample size `.ess`, which is `n` for a Gaussian one. If
#' a policy has constraints, `.feasible` says whether some input could meet them.
#'
#' `autoplot()` gives a ggplot, and `plot()` draws it.
#' @name reckon_loop_results
#' @examples
#' loops <- control_loop(example_model("extremum"), policy_mode(c(u = "x")), replicates = 10, seed = 1)
#' glance(loops)
#' tidy(loops)
#' plot(loops, type = "path")
NULL

# A row for each step and a column for each replicate.
loop_losses <- function(records) matrix(records[".loss", , ], dim(records)[2L])

#' @rdname reckon_loop_results
#' @export
glance.reckon_control_loop <- function(x, ..., detail = FALSE) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_control_loop")
  rates <- unname(lapply(x$runs, function(records) colMeans(loop_losses(records))))
  columns <- list(policy = names(x$runs), rate = vapply(rates, mean, 0), mcse = vapply(rates, standard_error, 0))
  if (check_flag(detail, "detail")) {
    gaps <- lapply(rates, `-`, rates[[1L]])
    columns[c("difference", "difference_mcse")] <- list(vapply(gaps, mean, 0), vapply(gaps, standard_error, 0))
  }
  as_result(columns)
}

#' @rdname reckon_loop_results
#' @export
tidy.reckon_control_loop <- function(x, ...) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_control_loop")
  table <- bind_tables(Map(x$runs, names(x$runs), f = function(records, name) {
    for (label in intersect(rownames(records), c("policy", "replicate"))) {
      stop_reckon("model", sprintf("`%s` names a column of these results. Give the variable another name.", label))
    }
    size <- prod(dim(records)[-1L])
    keys <- list(
      policy = rep(name, size), replicate = rep(seq_len(dim(records)[3L]), each = length(x$times)),
      time = rep_len(x$times, size)
    )
    c(keys, as_fields(records, rownames(records)))
  }))
  if (".feasible" %in% names(table)) table$.feasible <- table$.feasible == 1
  table[order(names(table) %in% loop_fields)]
}

#' @rdname reckon_loop_results
#' @export
summary.reckon_control_loop <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_control_loop")
  rates <- glance(object, detail = length(object$runs) > 1L)
  loops <- counted(dim(object$runs[[1L]])[3L], "closed loop")
  title <- sprintf("%s of %s", loops, counted(length(object$times), "step"))
  fields <- list(Loss = show_code(object$loss$code), Filter = describe_estimator(object$settings))
  new_summary(title, fields, object$params, rates, rates, "Mean loss per step:")
}

# The filter of a controller, which has a cloud unless `draws` is FALSE.
latest_fit <- function(ctl, name = "x", draws = TRUE) {
  ctl <- open_saved(ctl, "reckon_controller", name)
  if (ctl$rows == 0) {
    stop_reckon("method", "The controller has had no reading yet. Give one to `update()`.")
  }
  if (draws) with_drawn_cloud(ctl$fit) else ctl$fit
}

#' @rdname controller
#' @export
tidy.reckon_controller <- function(x, ...) tidy(latest_fit(x, draws = FALSE), ...)

#' @rdname controller
#' @export
vcov.reckon_controller <- function(object, ...) {
  check_no_dots(...)
  vcov(latest_fit(object, "object", draws = FALSE))
}

#' @rdname controller
#' @export
coef.reckon_controller <- function(object, ...) {
  check_no_dots(...)
  ctl <- open_saved(object, "reckon_controller")
  if (ctl$policy$kind != "lqr") {
    stop_reckon("method", "Only a controller under `policy_lqr()` has a gain.")
  }
  regulator <- ctl$design$regulator
  compiled <- compile_model(ctl$fit$model, ctl$fit$params)
  controls <- names(ctl$advice)
  carried <- seq_len(compiled$carried)
  lags <- rep(seq_len(ctl$design$depth), each = length(controls))
  labels <- c(compiled$columns$label[carried], sprintf("prev(%s, %d)", controls, lags))
  gain <- matrix(-regulator$gain, length(controls), dimnames = list(controls, labels))
  is_kept <- colSums(gain != 0) > 0 | seq_along(labels) %in% which(compiled$columns$role == "state")
  gain <- gain[, is_kept, drop = FALSE]
  if (any(regulator$inputs != 0, regulator$state != 0)) {
    attr(gain, "input") <- stats::setNames(c(regulator$inputs), controls)
    attr(gain, "state") <- stats::setNames(c(regulator$state), labels)[is_kept]
  }
  gain
}

#' @rdname controller
#' @export
glance.reckon_controller <- function(x, ...) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_controller")
  ess <- if (x$rows > 0) by_time(x$fit, "ess") else NA_real_
  if (x$rows > 0 && x$fit$kind == "gaussian") ess <- as.double(policy_particles(x$fit$settings))
  as_result(list(policy = x$policy$kind, rows = x$rows, ess = ess))
}

#' @export
summary.reckon_controller <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_controller")
  advice <- object$advice
  fields <- c(policy_fields(object$policy), list(
    Planner = describe_planner(object),
    Gain = if (object$policy$kind == "lqr") describe_gain(coef(object)),
    Filter = describe_estimator(object$fit$settings),
    `Next input` = unlist(Map(show_assignment, names(advice), signif(advice, 4L)))
  ))
  title <- sprintf("A controller (%s) after %s", object$policy$kind, counted(object$rows, "row"))
  new_summary(title, fields, object$fit$params, glance(object), if (object$rows > 0) tidy(object))
}

describe_estimator <- function(settings) {
  method <- settings$method
  if (method == "ensemble") {
    sprintf("ensemble, %s", counted(settings$n, "member"))
  } else if (method %in% names(method_table$gaussian)) {
    sprintf("Gaussian (%s)", method)
  } else {
    sprintf("%s, %s", describe_parts(settings), counted(settings$n, "particle"))
  }
}

describe_planner <- function(ctl) {
  design <- ctl$design
  if (ctl$policy$kind != "lookahead" || is.null(design)) {
    return(NULL)
  }
  if (!is.null(design$alpha_vectors)) {
    return(sprintf("value iteration over %s", counted(nrow(design$alpha_vectors$states), "state")))
  }
  names <- c(gradient = "iterative LQR", sampling = "Newton's method on scenarios", actions = "tree search")
  ending <- if (isTRUE(design$ends_in_regulator)) ", then the regulator"
  paste0(names[[design$planner]], " over ", counted(design$horizon, "row"), ending)
}

describe_gain <- function(gain) {
  rows <- lapply(rownames(gain), function(input) unname(signif(gain[input, ], 4L)))
  unlist(Map(show_assignment, rownames(gain), rows))
}
