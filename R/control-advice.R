# A live controller's next inputs.
#
# Besides its `policy`, `fit` and `advice`, a controller keeps
#   rows, first_time  the number of rows so far, and the time of the first
#   applied, recent   the chosen inputs of the last row, and of the last few with the latest first
#   design            as control-design.R describes, with the `conditions` for which it was made
#   memory            what the policy carries to its next decision, such as its last plan

with_advice <- function(ctl, spec) {
  controls <- names(ctl$applied)
  series <- ctl$fit$series[[1L]]
  ahead <- function(count) coming_rows(ctl, count, spec)
  start <- if (is.null(series)) starting_inputs(spec, ahead, controls)
  estimator <- estimator_request(spec, series, ctl$rows, start)
  if (!is_planning(ctl$policy)) {
    return(with_decision(ctl, spec, estimator))
  }
  ctl <- with_design(ctl, spec, ahead, estimator)
  with_decision(ctl, spec, estimator, planner_request(ctl, spec))
}

# `request` is that of a policy that plans.
with_decision <- function(ctl, spec, estimator, request = NULL) {
  controls <- names(ctl$applied)
  if (is.null(request)) {
    request <- rule_request(ctl$policy, spec, controls, ctl$rows)
  } else {
    request$model$earlier_inputs <- ctl$recent
  }
  memory <- ctl$memory %||% numeric()
  result <- call_policy_engine(spec, ctl$policy, .Call(C_engine_decide, estimator, request, ctl$applied, memory))
  check_decision(result, spec, ctl$rows + 1)
  ctl$advice <- stats::setNames(result$inputs, controls)
  ctl$memory <- result$memory
  ctl
}

check_decision <- function(result, spec, row) {
  if (!is.null(result$fault)) stop_control_fault(result$fault, spec, paste("row", row))
  if (!all(is.finite(result$inputs))) stop_control_fault(list(cause = "input"), spec, paste("row", row))
  if (!result$feasible) warn_infeasible(paste("row", row))
}

# A design holds until the parameters change, or the spacing of the rows.
with_design <- function(ctl, spec, ahead, estimator) {
  clock <- ctl$fit$clock
  conditions <- list(params = spec$params, spacing = clock$spacing)
  if (!identical(ctl$design$conditions, conditions)) {
    problem <- control_problem(ctl$policy, spec, names(ctl$applied))
    ctl$design <- design_policy(problem, ahead, estimator)
    ctl$design$conditions <- conditions
  }
  ctl
}

planner_request <- function(ctl, spec) {
  problem <- control_problem(ctl$policy, spec, names(ctl$applied))
  # Only a horizon that was given must lie within the supplied inputs.
  future <- coming_rows(ctl, ctl$design$horizon, if (is.null(ctl$policy$horizon)) spec)
  problem_request(problem, ctl$design, open_plan(problem, future))
}

# The next few `rows`, and the `course` that leads to them. With a `spec`, they stop where its supplied inputs do.
coming_rows <- function(ctl, count, spec = NULL) {
  fit <- ctl$fit
  series <- fit$series[[1L]]
  course <- list()
  if (!is.null(series)) {
    course <- list(clock = fit$clock, series = stats::setNames(list(series), whole_series))
  }
  if (is.null(series)) {
    times <- ctl$first_time + seq_len(count) - 1L
  } else if (fit$clock$type == "number" || !is.null(fit$clock$spacing)) {
    times <- as_times(fit$clock, future_timestamps(fit$clock, series, count))
  } else {
    # One dated row gives no spacing, so the plan is on the model's own clock.
    course$clock <- NULL
    course$series[[1L]][c("origin", "last")] <- series[c("first_t", "last_t")]
    times <- series$last_t + seq_len(count)
    spec <- NULL
  }
  times <- times[seq_len(rows_with_inputs(spec, times))]
  list(rows = rows_at(times, "first_time"), course = course)
}
