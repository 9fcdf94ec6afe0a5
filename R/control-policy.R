#' Policies: rules that choose the next inputs
#'
#' A policy reads a filter's estimate and gives the inputs for the next row. Use it in a [controller()] or
#' a [control_loop()]. Sections are those of Stavropoulos (1998).
#'
#' * `policy_lqr()` applies the linear feedback that minimises `loss` over an endless horizon.
#' * `policy_lookahead()` chooses the inputs that minimise the expected `loss` over the coming rows, within any bounds
#'   and constraints.
#' * `policy_mode()` sets the inputs to the mode of their target states, given the rows so far (3.4.1), and
#'   `policy_mean()` to their mean.
#' * `policy_within()` chooses the inputs that are most likely to be within `radius` of their targets at the next row
#'   (3.4.2).
#' * `policy_below()` chooses those most likely to keep the next row's values at or below `limit` (3.4.3).
#'
#' The mode is that of a kernel estimate, which narrows where a peak or a ring is sharp.
#'
#' @section The regulator:
#' `policy_lqr()` linearises the model at the steady state of least loss, solves the Riccati equation, and applies the
#' gain to the filter's mean. With a linear Gaussian model and a quadratic loss that is the optimal, LQG, controller.
#' For a nonlinear plant it holds only near that state. `bounds` clip its inputs. Supplied inputs are taken to stay as
#' they are at the coming row. `coef()` of the [controller()] gives the gain. A plant that cannot be stabilised is an
#' error.
#'
#' @section Looking ahead:
#' `policy_lookahead()` plans afresh at each row, in one of four ways. `print()` of a controller says which.
#'
#' * A smooth plant and loss get iterative LQR on the model's derivatives. The default horizon is 2 or 3 times the
#'   regulator's settling time.
#' * Other continuous inputs get Newton's method on 512 simulated scenarios. The default horizon is 20 rows after any
#'   delay.
#' * `actions` with up to 128 discrete states get point-based value iteration. By default it runs until the values
#'   settle, for up to 200 rows.
#' * Other `actions` get a search of the tree of actions and readings, on 512 scenarios. The default horizon is 10 rows
#'   after any delay.
#'
#' The iterative LQR (Tassa, Mansard and Todorov 2014) starts from the last plan, and by default ends in the
#' regulator's value, which makes it optimal for a linear plant. For any other it also tries random plans, and corrects
#' the first inputs for the spread of the states. It does not count what readings will reveal.
#'
#' The other planners do, so they probe where an input that costs a little now sharpens the estimate. Value iteration
#' (Pineau, Gordon and Thrun 2003) counts all later readings, the tree the first few, and Newton's method the next one.
#' Newton's method serves callback models and adaptive solvers too, with a horizon of 10, and inputs that move only the
#' readings and the loss, with a horizon of 2. It changes the inputs at up to 6 rows of a plan. Its search covers any
#' finite `bounds` but is local beyond that, so give `target` or `bounds` where the loss is flat far from its
#' best.
#'
#' A `horizon` that you give has no terminal loss unless you give that too, and a warning says if it is too short to
#' show an input's effect. A bounded input that the model reads only through `round()` or `floor()` is taken to have
#' its whole values as `actions`.
#'
#' @section Constraints:
#' Each inequality must hold at the first row that the inputs can change with probability at least `1 - risk`, as
#' judged on 1,024 scenarios; below a `risk` of 0.01 the tail is taken to be normal. The two sides of an `abs()` count
#' separately. The iterative LQR keeps to them over its whole horizon, and the other planners at that row alone. If no
#' input can meet them, the policy gives the one that breaks them least, with a warning. `bounds` always hold.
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
#'   from its states, inputs and observed variables, `prev()` of inputs, the parameters and `t`.
#' @param horizon Whole number or `NULL`. How many rows the loss is summed over; the default is chosen from the model.
#' @param bounds Named list or `NULL`. The least and greatest value of some inputs, as in `list(u = c(-1, 1))`. The name
#'   of a vector input stands for each of its elements.
#' @param actions Named list or `NULL`. The values that each chosen input may take, as in `list(a = 0:2)`, for up to 100
#'   combinations.
#' @param terminal Expression, `"lqr"` or `NULL`. A further loss from the horizon's last row, or the regulator's value
#'   of all the rows after it.
#' @param discount Number above 0 and at most 1. Each row's loss counts this much of the one before.
#' @param constraints Conditions in the same variables as `loss`, such as `x <= 1 & abs(u - prev(u)) <= 0.2`, or a list
#'   of them.
#' @param risk Number between 0 and 1. The probability with which each constraint may be broken at a row.
#' @param choose Character vector or `NULL`. The inputs to choose; the default is all that the verb's
#'   `inputs` does not supply.
#' @param ... Must be empty.
#' @returns A `reckon_policy`, which is a plain list.
#' @references Pineau, J., Gordon, G. and Thrun, S. (2003). Point-based value iteration: an anytime algorithm for
#'   POMDPs. *International Joint Conference on Artificial Intelligence*.
#'
#'   `r cited_work("stavropoulos")`
#'
#'   Tassa, Y., Mansard, N. and Todorov, E. (2014). Control-limited differential dynamic programming.
#'   *IEEE International Conference on Robotics and Automation*.
#' @name reckon_policies
#' @examples
#' tank <- state_space(
#'   init = level ~ normal(0, 0.1), step = level ~ normal(0.9 * level + u, 0.1),
#'   observe = y ~ normal(level, 0.1), inputs = "u", t0 = 0
#' )
#' coef(controller(tank, policy_lqr(level^2 + u^2)))
#' fill <- policy_lookahead((level - 2)^2 + u^2, constraints = level <= 1, risk = 0.1)
#' mean(tidy(control_loop(tank, fill, steps = 50, replicates = 4, seed = 1))$level > 1)
#'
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
  has_states <- is.character(target) && length(target) > 0L && !anyNA(target)
  if (!has_states || !rlang::is_dictionaryish(target)) {
    stop_argument("target", "states named by input, such as c(u = \"x\")", target)
  }
  target
}

# A list with an element for each of some inputs.
check_by_input <- function(x, name, wanted, holds) {
  is_named_list <- is.list(x) && rlang::is_dictionaryish(x)
  if (!is.null(x) && !(is_named_list && all(vapply(x, holds, NA)))) stop_argument(name, wanted, x)
  lapply(x, as.double)
}

check_bounds <- function(bounds) {
  is_range <- function(x) {
    is_pair <- is.numeric(x) && length(x) == 2L && !anyNA(x)
    is_pair && x[1L] <= x[2L] && x[1L] < Inf && x[2L] > -Inf
  }
  check_by_input(bounds, "bounds", "a list of ranges named by input, such as list(u = c(-1, 1))", is_range)
}

check_actions <- function(actions) {
  is_values <- function(x) (is.numeric(x) || is.logical(x)) && length(x) > 0L && all(is.finite(x))
  actions <- check_by_input(actions, "actions", "a list of values named by input, such as list(a = 0:2)", is_values)
  if (length(actions) > 0L) lapply(actions, unique)
}

check_discount <- function(discount) {
  check_number(discount, "discount", "a number above 0 and at most 1", function(x) x > 0 && x <= 1)
}

capture_loss <- function(quosure) {
  capture_expression(quosure, "loss") %||% stop_reckon("argument", "`loss` is needed, such as `(x - u)^2`.")
}

# The value of a variable that holds something other than one expression, or else the code.
held_or_written <- function(quosure, is_held) {
  code <- written_or_quoted(quosure)
  value <- if (is.symbol(code)) tryCatch(rlang::eval_tidy(quosure), error = function(error) NULL)
  if (is_held(value)) value else code
}

capture_terminal <- function(quosure) {
  code <- held_or_written(quosure, is.character)
  if (identical(code, "lqr")) {
    return(code)
  }
  if (is.character(code)) stop_argument("terminal", "an expression or \"lqr\"", code)
  capture_expression(quosure, "terminal")
}

# Gives a list of expressions, or NULL.
capture_constraints <- function(quosure) {
  code <- held_or_written(quosure, is.list)
  if (rlang::is_call(code, "~", n = 1L)) code <- code[[2L]]
  if (rlang::is_call(code, c("list", "alist", "c", "{"))) code <- as.list(code)[-1L]
  parts <- if (is.list(code) || is.expression(code)) as.list(code) else list(code)
  env <- rlang::quo_get_env(quosure)
  constraints <- lapply(unname(parts), function(part) capture_expression(rlang::new_quosure(part, env), "constraints"))
  constraints <- Filter(Negate(is.null), constraints)
  if (length(constraints) > 0L) constraints
}

#' @rdname reckon_policies
#' @export
policy_lqr <- function(loss, ..., bounds = NULL, discount = 1, choose = NULL) {
  check_no_dots(...)
  new_policy(
    "lqr",
    loss = capture_loss(rlang::enquo(loss)),
    bounds = check_bounds(bounds),
    discount = check_discount(discount),
    choose = if (!is.null(choose)) check_names(choose, "choose")
  )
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
  if (missing(limit)) limit <- NULL
  has_numbers <- is_plain_numbers(limit) && length(limit) > 0L
  if (!has_numbers || !rlang::is_dictionaryish(limit)) {
    stop_argument("limit", "numbers named by variable, such as c(y = 1.5)", limit)
  }
  new_policy("below", target = check_target(target), limit = limit, horizon = 1L, bounds = check_bounds(bounds))
}

#' @rdname reckon_policies
#' @export
policy_lookahead <- function(loss, horizon = NULL, target = NULL, bounds = NULL, ..., choose = NULL, actions = NULL,
                             terminal = NULL, discount = 1, constraints = NULL, risk = 0.05) {
  check_no_dots(...)
  new_policy(
    "lookahead",
    loss = capture_loss(rlang::enquo(loss)),
    horizon = if (!is.null(horizon)) check_count(horizon, "horizon", limits$horizon),
    target = if (!is.null(target)) check_target(target),
    bounds = check_bounds(bounds),
    choose = if (!is.null(choose)) check_names(choose, "choose"),
    actions = check_actions(actions),
    terminal = capture_terminal(rlang::enquo(terminal)),
    discount = check_discount(discount),
    constraints = capture_constraints(rlang::enquo(constraints)),
    risk = check_number(risk, "risk", "a number between 0 and 1", function(x) x > 0 && x < 1)
  )
}

as_policy <- function(policy, name = "policy") {
  if (is.function(policy)) {
    return(new_policy("function", fn = policy))
  }
  open_saved(policy, "reckon_policy", name)
}

is_planning <- function(policy) policy$kind %in% c("lookahead", "lqr", "within", "below")

policy_fields <- function(policy) {
  show_each <- function(values) unlist(Map(show_assignment, names(values), values))
  show_expression <- function(x) if (is.list(x)) show_code(x$code) else x
  constraints <- unlist(lapply(policy$constraints, show_expression))
  list(
    Target = if (!is.null(policy$target)) paste(names(policy$target), "follows", policy$target),
    `Dead band` = if (isTRUE(policy$deadband > 0)) policy$deadband,
    Radius = policy$radius,
    Limit = show_each(policy$limit),
    Loss = show_expression(policy$loss),
    Horizon = if (policy$kind == "lookahead") policy$horizon,
    Terminal = show_expression(policy$terminal),
    Discount = if (isTRUE(policy$discount < 1)) policy$discount,
    Bounds = show_each(policy$bounds),
    Actions = show_each(policy$actions),
    Constraints = constraints,
    Risk = if (!is.null(constraints)) policy$risk
  )
}

#' @export
print.reckon_policy <- function(x, ...) {
  print_fields(sprintf("A policy (%s)", as_policy(x, "x")$kind), policy_fields(x))
  invisible(x)
}
