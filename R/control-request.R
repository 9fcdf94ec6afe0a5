# What live and simulated loops ask of the engine.

# A loop that loses a small mode can run away from its target, so here a rescue is the default, and
# draws more particles well before the weights collapse.
loop_settings <- function(n, method, ..., rescue = TRUE) {
  c(particle_settings(n, method, ..., rescue = rescue), list(wanted_share = 0.5))
}

online_spec <- function(spec) {
  check_scorable(spec)
  spec <- with_method(spec, "particle")
  if (isTRUE(spec$reruns)) {
    setting <- if (spec$settings$method == "twisted") "method = \"twisted\"" else "refresh = \"move\""
    refuse_setting(
      setting, "here it needs all the rows at each update",
      if (spec$settings$method == "twisted") "`\"guided\"`" else "`\"smooth\"`"
    )
  }
  spec
}

# The inputs that a policy chooses.
controlled_inputs <- function(policy, spec) {
  known <- spec$model$inputs
  if (length(known) == 0L) {
    stop_reckon("model", "The model has no `inputs` for a policy to choose. To follow it, use `particle_filter()`.")
  }
  chosen <- policy$choose %||% if (policy$kind %in% c("lookahead", "function")) {
    union(setdiff(known, names(spec$inputs$inputs)), c(names(policy$target), names(policy$bounds)))
  } else {
    names(policy$target)
  }
  for (name in setdiff(c(chosen, names(policy$target), names(policy$bounds)), known)) {
    stop_reckon(
      "argument", sprintf("The policy names `%s`, which is not an input of the model.", name), suggest_name(name, known)
    )
  }
  for (name in setdiff(c(names(policy$target), names(policy$bounds)), chosen)) {
    stop_reckon("argument", sprintf("The policy has a target or bounds for `%s`, but does not choose it.", name))
  }
  for (name in intersect(chosen, names(spec$inputs$inputs))) {
    stop_reckon("argument", sprintf("`inputs` supplies `%s`, which the policy chooses. Drop that column.", name))
  }
  if (length(chosen) == 0L) stop_reckon("argument", "`inputs` supplies every input, which leaves the policy none.")
  chosen
}

target_columns <- function(policy, controls, columns, carried = Inf) {
  usable <- is_shown(columns) & seq_along(columns$label) <= carried
  for (label in setdiff(policy$target, columns$label[usable])) {
    stop_reckon(
      "argument", sprintf("`target` names `%s`, which is not a state of the model.", label),
      suggest_name(label, columns$label[usable])
    )
  }
  found <- match((policy$target %||% character())[controls], columns$label)
  list(columns = ifelse(is.na(found), 0L, found) - 1L, angles = columns$angle[found] %in% TRUE)
}

# A job's request over some rows whose chosen inputs and data the engine fills in.
open_request <- function(spec, rows, course, controls, data, purpose = spec$purpose) {
  rows$inputs[controls] <- list(numeric(length(rows$table$rows)))
  if (spec$scores) rows$values[data] <- list(numeric(length(rows$table$rows)))
  planned <- plan_series(spec, rows, course)
  run <- series_runs(spec, planned, purpose)[[1L]]
  check_spec_memory(with_request(spec, variables = NULL), length(run$schedule$timestamps))
  slots <- function(keys, block) match(keys, spec$compiled$step_inputs[[block]], 0L) - 1L
  request <- c(replace(spec$request, "follows_families", FALSE), run[c("schedule", "stream")])
  c(request, list(
    started = !is.null(course$series), loss = spec$loss, slots = c(
      lapply(c(init = "init", step = "step", observe = "observe"), slots, keys = paste0("input:", controls)),
      list(data = slots(sprintf("data:%s", data), "observe"))
    )
  ))
}

# The same model, drawing its observed variables.
drawing_spec <- function(spec, model = spec$model, params = spec$params, n = 1L) {
  settings <- c(spec$settings[c("seed", "gaps", "interpolate")], list(n = n))
  with_fields(new_spec(model, params, "simulate", settings, 1L), inputs = spec$inputs)
}

# `ahead()` gives the `rows` to plan over and their `course`.
policy_request <- function(policy, spec, controls, ahead, steps_done = 0) {
  if (policy$kind == "function") {
    callback <- policy_callback(policy$fn, spec$compiled$columns, controls, steps_done)
    return(list(kind = "function", callback = callback))
  }
  if (!is_planning(policy)) {
    return(c(policy[c("kind", "deadband")], target_columns(policy, controls, spec$compiled$columns)))
  }
  planning <- drawing_spec(spec, n = spec$settings$n)
  observed <- planning$compiled$observed
  if (policy$horizon > 1L && !all(observed$drawable)) {
    stop_reckon(
      "method", "Looking ahead needs draws of the data, which `log_density` alone cannot give.",
      "Use `horizon = 1`, or `policy_mode()`."
    )
  }
  targets <- target_columns(policy, controls, planning$compiled$columns, planning$compiled$carried)
  planning <- with_loss(planning, policy_loss(policy, planning$compiled$columns))
  future <- ahead()
  request <- open_request(planning, future$rows, future$course, controls, observed$label[observed$drawable], "plan")
  bounds <- vapply(controls, function(name) policy$bounds[[name]] %||% c(-Inf, Inf), c(0, 0))
  request$score <- planning$compiled$stages$score
  c(targets, list(kind = "plan", horizon = policy$horizon, bounds = bounds, request = request))
}

policy_callback <- function(fn, columns, controls, steps_done) {
  shown <- which(c(is_shown(columns), TRUE))
  names(shown) <- c(columns$label, ".weight")[shown]
  function(values, step, last, seed) {
    step <- step + steps_done
    offered <- list(last = stats::setNames(last, controls), step = step)
    seed_callback(seed)
    chosen <- withCallingHandlers(
      do.call(
        fn, c(list(as_result(lapply(shown, function(j) values[, j]))), offered[names(offered) %in% names(formals(fn))])
      ),
      error = function(error) {
        stop_reckon("policy", sprintf("The policy failed at step %d: %s", step, conditionMessage(error)))
      }
    )
    check_chosen(chosen, controls, step)
  }
}

check_chosen <- function(chosen, controls, step) {
  values <- if (is.list(chosen)) unlist(lapply(chosen, unname)) else chosen
  # A lone value may have picked up a name, as from quantile().
  if (length(controls) == 1L && length(values) == 1L) names(values) <- controls
  if (!is.numeric(values) || length(values) != length(controls) || !all(is.finite(values[controls]))) {
    stop_reckon("policy", sprintf(
      "At step %d the policy must return a finite number named for each of %s, not %s.", step,
      listing(ticked(controls)), show_value(chosen)
    ))
  }
  as.double(values[controls])
}

control_problems <- c(
  loss = "The loss is not a number, or the model is illegal, for the inputs tried %s. Check both, or give `bounds`.",
  unbounded = "The loss has no least value %s. Give `bounds`; or if the states are that vague, use `policy_mode()`.",
  input = "The policy gave an input that is not finite %s, as the filter's states are not."
)

stop_control_fault <- function(fault, spec, when) {
  if (isTRUE(fault$cause %in% names(control_problems))) {
    stop_reckon("policy", sprintf(control_problems[[fault$cause]], paste("at", when)))
  }
  stop_fault(fault, spec, when)
}

call_policy_engine <- function(spec, policy, call) {
  call_engine(spec, if (policy$kind == "function") with_own_stream(call) else call)
}
