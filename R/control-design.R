# Works out, once for a model, how a policy that looks ahead will plan.
#
# A design is plain data, with
#   planner            "regulator", "gradient", "sampling" or "actions"
#   horizon, delays    the rows to plan over, and those before an input reaches each constraint
#   depth              the rows of chosen inputs that the plant or its costs read
#   advice             the lines of any warning about the horizon
#   regulator          for the first two planners, as src/bind/policy.cpp gives it
#   ends_in_regulator  whether its value is the terminal loss
#   actions            a row for each, and for a finite plant their `alpha_vectors`

# In rows.
default_horizons <- list(
  probing = 2L, # the inputs change only the readings and the loss itself
  exact = 2L, # the terminal loss is exact, so any horizon gives the same inputs
  opaque = 10L, # each row is a call of R or of an adaptive solver
  tree = 10L,
  sampling = 20L,
  unregulated = 50L,
  regulated = c(20L, 150L)
)

# A regulator has settled once a horizon gives its gain to within this share. A plan covers several times that, as
# bounds slow a plant down, and more for a nonlinear one, which may have to move away from its goal first.
settled_gain_error <- 0.02
settling_times <- c(linear = 2L, nonlinear = 3L)

# A horizon whose gain is off by more than this share hides most of an input's effect.
hidden_gain_error <- 0.7

# Up to this horizon the sampling planner moves the inputs at every row, and counts the value of a reading.
longest_probing_horizon <- 6L

# `problem` is from control_problem(). `ahead(count)` gives up to that many coming rows, and `estimator` is the request
# of the filter's present estimate.
design_policy <- function(problem, ahead, estimator) {
  policy <- problem$policy
  open <- open_plan(problem, ahead(2L))
  steps <- utils::tail(open$schedule$steps_per_time, 1L)
  delays <- problem$structure$delays(steps)
  design <- list(planner = choose_planner(problem, delays), horizon = policy$horizon, delays = delays$constraints)
  design$depth <- problem$structure$depth
  design$actions <- problem$actions
  ask_engine <- function(design) {
    request <- problem_request(problem, design, open)
    answer <- call_engine(problem$planning, .Call(C_engine_design_policy, estimator, request))
    if (!is.null(answer$fault)) stop_control_fault(answer$fault, problem$planning, "the first row")
    answer
  }
  if (design$planner %in% c("regulator", "gradient")) {
    design$regulator <- ask_engine(replace(design, "horizon", 1L))
    design$ends_in_regulator <- ends_in_regulator(problem, design$regulator)
  } else if (design$planner == "actions" && may_be_finite(problem, open)) {
    vectors <- ask_engine(replace(design, "horizon", policy$horizon %||% limits$horizon))
    if (length(vectors) > 0L) design$alpha_vectors <- vectors
  }
  design$horizon <- policy$horizon %||% default_horizon(problem, design, delays)
  design$advice <- horizon_advice(problem, design, delays)
  design
}

choose_planner <- function(problem, delays) {
  policy <- problem$policy
  if (needs_regulator(policy)) {
    check_linearisable(problem)
    return(if (policy$kind == "lqr") "regulator" else "gradient")
  }
  if (!is.null(problem$actions)) {
    return("actions")
  }
  if (policy$kind == "lookahead" && suits_gradients(problem, delays)) "gradient" else "sampling"
}

needs_regulator <- function(policy) policy$kind == "lqr" || identical(policy$terminal, "lqr")

# Gradients repay where a row's inputs bear on later rows, unless what matters more is what they will reveal.
suits_gradients <- function(problem, delays) {
  structure <- problem$structure
  moves_states <- !is.na(delays$loss)
  links_rows <- moves_states || structure$depth > 1L || length(delays$constraints) > 0L
  is_short <- !moves_states || isTRUE(problem$policy$horizon <= longest_probing_horizon)
  structure$is_smooth && links_rows && !(structure$probes && is_short)
}

check_linearisable <- function(problem) {
  structure <- problem$structure
  reason <- if (is.null(structure$nominal)) {
    "it needs a `step`, or a `flow` with `dt` and fixed sub-steps, and no `prev()` of an observation"
  } else if (!structure$is_smooth || !is.null(problem$actions)) {
    "the plant or its loss is not smooth in the inputs"
  }
  if (is.null(reason)) {
    return(invisible())
  }
  if (problem$policy$kind == "lqr") refuse_setting("policy_lqr()", reason, "`policy_lookahead()`")
  refuse_setting("terminal = \"lqr\"", reason, "an expression, or the default")
}

regulator_problems <- c(
  unstable = paste(
    "The plant cannot be stabilised: some part of it does not settle, and either the inputs do not reach that part or",
    "the loss does not depend on it."
  ),
  `no steady state` = "The plant has no steady state at which the loss is least, so there is no regulator."
)

# A default terminal loss is the regulator's value, wherever the inputs can hold its steady state.
ends_in_regulator <- function(problem, regulator) {
  policy <- problem$policy
  is_solved <- regulator$status == "solved"
  if (needs_regulator(policy)) {
    if (!is_solved) {
      stop_reckon("policy", regulator_problems[[regulator$status]], "`policy_lookahead()` plans over a finite horizon.")
    }
    return(TRUE)
  }
  if (!is_solved || !is.null(policy$horizon) || !is.null(policy$terminal)) {
    return(FALSE)
  }
  steady <- c(regulator$inputs)
  is_within <- steady >= problem$bounds[1L, ] & steady <= problem$bounds[2L, ]
  problem$structure$nominal$is_linear_quadratic || all(is_within)
}

may_be_finite <- function(problem, open) {
  has_stepped_row <- open$started || length(open$schedule$steps_per_time) > 1L
  reads_lags <- any(open$slots$step["lag", ] > 0L, open$slots$observe["lag", ] > 0L)
  !is.null(problem$structure$nominal) && problem$is_stationary && has_stepped_row && !reads_lags
}

default_horizon <- function(problem, design, delays) {
  longest_delay <- max(0L, delays$loss, delays$constraints, problem$structure$depth - 1L, na.rm = TRUE)
  rows <- switch(design$planner,
    regulator = default_horizons$exact,
    gradient = regulated_horizon(problem, design),
    actions = default_horizons$tree + longest_delay,
    sampling = sampled_horizon(problem, delays) + longest_delay
  )
  as.integer(min(rows, limits$horizon))
}

sampled_horizon <- function(problem, delays) {
  if (is.null(problem$structure$nominal)) {
    default_horizons$opaque
  } else if (is.na(delays$loss)) {
    default_horizons$probing
  } else {
    default_horizons$sampling
  }
}

regulated_horizon <- function(problem, design) {
  if (design$regulator$status != "solved") {
    return(default_horizons$unregulated)
  }
  is_linear <- problem$structure$nominal$is_linear_quadratic
  is_free <- !any(is.finite(problem$bounds)) && length(design$delays) == 0L
  if (is_linear && is_free && problem$is_stationary && design$ends_in_regulator) {
    return(default_horizons$exact)
  }
  rows <- settling_rows(design$regulator) * settling_times[[if (is_linear) "linear" else "nonlinear"]]
  allowed <- default_horizons$regulated
  min(max(rows, allowed[1L]), allowed[2L])
}

settling_rows <- function(regulator) max(0L, which(regulator$horizon_errors > settled_gain_error)) + 1L

# The lines of a warning that the horizon is too short, or NULL.
horizon_advice <- function(problem, design, delays) {
  policy <- problem$policy
  if (policy$kind != "lookahead" || is.null(policy$horizon)) {
    return(NULL)
  }
  horizon <- policy$horizon
  remedy <- "Leave `horizon` out, and it is chosen from the model."
  delay <- max(0L, delays$constraints, if (!identical(policy$terminal, "lqr")) delays$loss, na.rm = TRUE)
  if (delay >= horizon) {
    reason <- sprintf("`horizon` is %d, but an input takes %d rows to have its effect.", horizon, delay + 1L)
    return(c(reason, remedy))
  }
  error <- design$regulator$horizon_errors[horizon]
  if (is.null(policy$terminal) && isTRUE(error > hidden_gain_error)) {
    needed <- settling_rows(design$regulator)
    reason <- "`horizon` is %d, which hides most of an input's effect: that takes about %d rows."
    c(sprintf(reason, horizon, needed), remedy)
  }
}

warn_short_horizon <- function(design) {
  if (!is.null(design$advice)) warn_reckon("horizon", design$advice)
}
