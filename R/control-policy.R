#' Policies: rules that choose the next inputs
#'
#' A policy reads a filter's cloud and gives the inputs for the next row. Use it in a [controller()] or
#' a [control_loop()]. Sections are those of Stavropoulos (1998).
#'
#' | Policy | Chooses |
#' |---|---|
#' | `policy_mode()` | the mode of the targets, given the rows so far (3.4.1) |
#' | `policy_mean()` | their mean |
#' | `policy_within()` | the inputs most likely to be within `radius` of the targets at the next row (3.4.2) |
#' | `policy_below()` | those most likely to keep the next row's values at or below `limit` (3.4.3) |
#' | `policy_lookahead()` | those of least expected `loss` over the next `horizon` rows |
#'
#' The mode is that of a kernel estimate, which narrows where a peak or a ring is sharp.
#'
#' @section Looking ahead:
#' `policy_lookahead()` tries plans on 512 futures drawn from the cloud, with the same noise for each
#' plan. It counts what the next row will reveal: for 64 possible rows it plans the later inputs anew,
#' taking the loss as quadratic in them. So it probes, where an input that costs a little now sharpens the
#' estimate. It does not count what later rows will reveal. Scales come from the model, and the search
#' covers any finite `bounds`; but it is a local one beyond that, so give `target` or `bounds` where
#' the loss is flat far from its best. The cost grows with the cube of `horizon`.
#'
#' @section Your own policy:
#' An R function is a policy too. It is given the cloud as [particles()] would show it, less `time`, and
#' returns a named vector of all the inputs that the verb's `inputs` does not supply. If it has an argument
#' `last` or `step`, that gets the last inputs or the number of the coming row. It runs on one thread,
#' with R's generator seeded for each call.
#'
#' @param target Named character vector. `c(u = "x")` has the input `u` follow the state `x`. For
#'   `policy_lookahead()` it is optional, and only says where to search.
#' @param deadband Number, at least 0. The inputs stay as they are until the mode is further than this
#'   from them; it is the thesis's `K`.
#' @param radius Positive number. A Euclidean distance.
#' @param limit Named numeric vector, such as `c(y = 1.5)`. Its names are observed variables or states.
#' @param loss Expression, bare or quoted, in [the model language][reckon_language]. The cost of one row,
#'   from its states, inputs and observed variables, the parameters and `t`.
#' @param horizon Whole number. How many rows the loss is summed over.
#' @param bounds Named list or `NULL`. The least and greatest value of some inputs, as in `list(u = c(-1, 1))`.
#' @param choose Character vector or `NULL`. The inputs to choose; the default is all that the verb's
#'   `inputs` does not supply.
#' @param ... Must be empty.
#' @returns A `reckon_policy`, which is a plain list.
#' @references Stavropoulos, P. (1998). *Computational methods for the Bayesian analysis of dynamic models*.
#'   PhD thesis, University of Glasgow.
#' @name reckon_policies
#' @examples
#' policies <- list(
#'   mode = policy_mode(c(u = "x")),
#'   lookahead = policy_lookahead((x - u)^2, target = c(u = "x")),
#'   median = function(particles) c(u = median(sample(particles$x, 100, TRUE, particles$.weight)))
#' )
#' extremum <- example_model("extremum")
#' control_loop(extremum, policies, steps = 20, replicates = 10, loss = (x - u)^2, seed = 1)
NULL

new_policy <- function(kind, ...) {
  structure(list(format_version = format_version, kind = kind, ...), class = "reckon_policy")
}

check_target <- function(target) {
  if (missing(target)) target <- NULL
  if (!is.character(target) || length(target) == 0L || anyNA(target) || !rlang::is_dictionaryish(target)) {
    stop_argument("target", "states named by input, such as c(u = \"x\")", target)
  }
  target
}

check_bounds <- function(bounds) {
  is_range <- function(x) is.numeric(x) && length(x) == 2L && isTRUE(x[1L] <= x[2L] && x[1L] < Inf && x[2L] > -Inf)
  if (!is.null(bounds) && !(is.list(bounds) && rlang::is_dictionaryish(bounds) && all(vapply(bounds, is_range, NA)))) {
    stop_argument("bounds", "a list of ranges named by input, such as list(u = c(-1, 1))", bounds)
  }
  lapply(bounds, as.double)
}

#' @rdname reckon_policies
#' @export
policy_mode <- function(target, deadband = 0) {
  deadband <- check_number(deadband, "deadband", "a number of at least 0", function(x) x >= 0)
  new_policy("mode", target = check_target(target), deadband = deadband)
}

#' @rdname reckon_policies
#' @export
policy_mean <- function(target) new_policy("mean", target = check_target(target), deadband = 0)

#' @rdname reckon_policies
#' @export
policy_within <- function(target, radius, ..., bounds = NULL) {
  check_no_dots(...)
  radius <- check_positive(if (!missing(radius)) radius, "radius")
  new_policy("within", target = check_target(target), radius = radius, horizon = 1L, bounds = check_bounds(bounds))
}

#' @rdname reckon_policies
#' @export
policy_below <- function(target, limit, ..., bounds = NULL) {
  check_no_dots(...)
  if (missing(limit) || !is_plain_numbers(limit) || length(limit) == 0L || !rlang::is_dictionaryish(limit)) {
    stop_argument("limit", "numbers named by variable, such as c(y = 1.5)", if (!missing(limit)) limit)
  }
  new_policy("below", target = check_target(target), limit = limit, horizon = 1L, bounds = check_bounds(bounds))
}

#' @rdname reckon_policies
#' @export
policy_lookahead <- function(loss, horizon = 2, target = NULL, bounds = NULL, ..., choose = NULL) {
  check_no_dots(...)
  loss <- capture_expression(rlang::enquo(loss), "loss")
  if (is.null(loss)) stop_reckon("argument", "`loss` is needed, such as `(x - u)^2`.")
  new_policy(
    "lookahead", loss = loss, horizon = check_count(horizon, "horizon", limits$horizon),
    target = if (!is.null(target)) check_target(target), bounds = check_bounds(bounds),
    choose = if (!is.null(choose)) check_names(choose, "choose")
  )
}

as_policy <- function(policy, name = "policy") {
  if (is.function(policy)) {
    return(new_policy("function", fn = policy))
  }
  open_saved(policy, "reckon_policy", name)
}

is_planning <- function(policy) !is.null(policy$horizon)

policy_fields <- function(policy) {
  list(
    Target = if (!is.null(policy$target)) paste(names(policy$target), "follows", policy$target),
    `Dead band` = if (isTRUE(policy$deadband > 0)) policy$deadband, Radius = policy$radius,
    Limit = unlist(Map(show_assignment, names(policy$limit), policy$limit)),
    Loss = if (!is.null(policy$loss)) show_code(policy$loss$code),
    Horizon = if (policy$kind == "lookahead") policy$horizon,
    Bounds = unlist(Map(show_assignment, names(policy$bounds), policy$bounds))
  )
}

#' @export
print.reckon_policy <- function(x, ...) {
  print_fields(sprintf("A policy (%s)", as_policy(x, "x")$kind), policy_fields(x))
  invisible(x)
}
