# What live and simulated loops ask of the engine.

# The most combinations of `actions`.
most_actions <- 100L

# Gives a policy's fields for a vector input to each of its elements.
with_input_labels <- function(policy, inputs) {
  labels_of <- function(name) {
    elements <- inputs[variable_name(inputs) == name]
    if (name %in% inputs || length(elements) == 0L) name else elements
  }
  for (field in c("bounds", "actions", "target")) {
    values <- policy[[field]]
    if (length(values) == 0L) next
    labels <- lapply(names(values), labels_of)
    expanded <- stats::setNames(rep(values, lengths(labels)), unlist(labels))
    if (field == "target") {
      indices <- substring(names(expanded), nchar(rep(names(values), lengths(labels))) + 1L)
      expanded[] <- paste0(expanded, indices)
    }
    policy[[field]] <- expanded[!duplicated(names(expanded), fromLast = TRUE)]
  }
  if (!is.null(policy$choose)) policy$choose <- gather(policy$choose, labels_of)
  policy
}

# The inputs that a policy chooses.
controlled_inputs <- function(policy, spec) {
  known <- spec$model$inputs
  if (length(known) == 0L) {
    stop_reckon("model", "The model has no `inputs` for a policy to choose. To follow it, use `particle_filter()`.")
  }
  supplied <- names(spec$inputs$inputs)
  named <- c(names(policy$target), names(policy$bounds), names(policy$actions))
  chooses_all <- policy$kind %in% c("lookahead", "lqr", "function")
  chosen <- policy$choose %||% if (chooses_all) union(setdiff(known, supplied), named) else names(policy$target)
  for (name in setdiff(c(chosen, named), known)) {
    problem <- sprintf("The policy names `%s`, which is not an input of the model.", name)
    stop_reckon("argument", problem, suggest_name(name, known))
  }
  for (name in setdiff(named, chosen)) {
    stop_reckon("argument", sprintf("The policy has settings for `%s`, but does not choose it.", name))
  }
  for (name in intersect(chosen, supplied)) {
    stop_reckon("argument", sprintf("`inputs` supplies `%s`, which the policy chooses. Drop that column.", name))
  }
  for (name in chosen[input_key("impulse", chosen) %in% spec$compiled$step_inputs$step]) {
    stop_reckon(
      "method", sprintf("A policy cannot choose `%s`, which the model reads as an `impulse()`.", name),
      "Write it as a rate over the row, as in `d(x) <- u * dt`."
    )
  }
  if (length(chosen) == 0L) stop_reckon("argument", "`inputs` supplies every input, which leaves the policy none.")
  chosen
}

# The `columns` that the inputs follow, from 0 and with -1 for none, and whether those are `angles`.
target_columns <- function(policy, controls, columns, carried = Inf) {
  is_usable <- is_shown(columns) & seq_along(columns$label) <= carried
  usable <- columns$label[is_usable]
  for (label in setdiff(policy$target, usable)) {
    problem <- sprintf("`target` names `%s`, which is not a state of the model.", label)
    stop_reckon("argument", problem, suggest_name(label, usable))
  }
  targets <- (policy$target %||% character())[controls]
  found <- match(targets, columns$label)
  list(columns = ifelse(is.na(found), 0L, found) - 1L, angles = columns$angle[found] %in% TRUE)
}

# A specification's request over a `future`, which has some `rows` and the `course` that leads to them. The engine fills
# in their chosen inputs and `data`.
open_request <- function(spec, future, controls, data, purpose = spec$purpose) {
  rows <- future$rows
  zeros <- list(numeric(length(rows$table$rows)))
  rows$inputs[controls] <- zeros
  if (spec$filters) rows$values[data] <- zeros
  planned <- plan_series(spec, rows, future$course)
  run <- series_runs(spec, planned, purpose)[[1L]]
  check_spec_memory(with_request(spec, variables = NULL), length(run$schedule$timestamps))
  keys <- spec$compiled$step_inputs
  slots <- lapply(keys[c("init", "step", "observe")], input_slots, controls)
  slots$inputs <- length(controls)
  slots$data <- match(sprintf("data:%s", data), keys$observe, 0L) - 1L
  request <- c(spec$request, run[c("schedule", "stream")])
  request$follows_families <- FALSE
  request$started <- !is.null(future$course$series)
  request$costs <- spec$loss
  request$slots <- slots
  request
}

# The same model, drawing its observed variables.
drawing_spec <- function(spec, model = spec$model, params = spec$params, n = 1L) {
  settings <- c(spec$settings[c("seed", "gaps", "interpolate")], list(n = n))
  with_fields(new_spec(model, params, "simulate", settings, 1L), inputs = spec$inputs)
}

# All that a policy that looks ahead needs of a model. It holds graphs, so it is never saved.
control_problem <- function(policy, spec, controls) {
  planning <- drawing_spec(spec, n = policy_particles(spec$settings))
  compiled <- planning$compiled
  targets <- target_columns(policy, controls, compiled$columns, compiled$carried)
  planning <- with_costs(planning, policy_loss(policy, compiled$columns), policy$terminal, policy$constraints)
  bounds <- vapply(controls, function(name) policy$bounds[[name]] %||% c(-Inf, Inf), c(0, 0))
  key <- paste("structure", rlang::hash(list(policy, controls, spec$params)))
  list(
    policy = policy,
    planning = planning,
    controls = controls,
    targets = targets,
    bounds = bounds,
    actions = action_table(policy, planning, bounds),
    structure = derived(compiled, key, control_structure(planning, controls)),
    is_stationary = is_stationary(planning$compiled, controls)
  )
}

# A row for each combination of the inputs' values, or NULL if they are continuous.
action_table <- function(policy, planning, bounds) {
  if (policy$kind != "lookahead") {
    return(NULL)
  }
  levels <- lapply(colnames(bounds), function(input) {
    values <- policy$actions[[input]] %||% rounded_levels(planning, input, bounds[, input])
    values[values >= bounds[1L, input] & values <= bounds[2L, input]]
  })
  count <- prod(lengths(levels))
  if (count > 0 && count <= most_actions) {
    return(unname(as.matrix(expand.grid(levels))))
  }
  if (length(policy$actions) == 0L) {
    return(NULL)
  }
  if (count > 0) {
    stop_reckon("limit", sprintf("`actions` has %.0f combinations, past the limit of %d.", count, most_actions))
  }
  lacking <- colnames(bounds)[lengths(levels) == 0L]
  stop_reckon(
    "argument", sprintf("`actions` has no value of `%s` within its bounds.", lacking[1L]),
    "Where some chosen inputs have `actions`, all need them."
  )
}

open_plan <- function(problem, future) {
  planning <- problem$planning
  observed <- planning$compiled$observed
  request <- open_request(planning, future, problem$controls, observed$label[observed$drawable], "plan")
  request$score <- planning$compiled$stages$score
  request
}

# `open` is from open_plan().
problem_request <- function(problem, design, open) {
  policy <- problem$policy
  compiled <- problem$planning$compiled
  request <- c(design, problem$targets, list(
    kind = design$planner,
    model = open,
    bounds = problem$bounds,
    discount = policy$discount %||% 1,
    risk = policy$risk %||% 0.5
  ))
  if (design$planner %in% c("regulator", "gradient")) {
    request$nominal <- problem$structure$nominal
  } else {
    check_can_foresee(compiled, design)
  }
  if (design$planner == "actions" && !is.null(problem$structure$nominal)) {
    request$state_columns <- read_state_columns(compiled)
    request$until_settled <- is.null(policy$horizon)
  }
  request
}

check_can_foresee <- function(compiled, design) {
  if (design$horizon > 1L && !all(compiled$observed$drawable)) {
    stop_reckon(
      "method", "Looking ahead needs draws of the data, which `log_density` alone cannot give.",
      "Use `horizon = 1`, or `policy_mode()`."
    )
  }
  if (design$planner == "sampling" && is.null(compiled$stages$score)) {
    stop_reckon("method", "Looking ahead needs the model's `log_density`. Use `actions`, or `policy_mean()`.")
  }
}

# The request of a policy that does not look ahead.
rule_request <- function(policy, spec, controls, steps_done = 0) {
  columns <- spec$compiled$columns
  if (policy$kind != "function") {
    return(c(policy[c("kind", "deadband")], target_columns(policy, controls, columns)))
  }
  callback <- policy_callback(policy$fn, columns, controls, steps_done)
  list(kind = "function", callback = callback, own_columns = length(columns$label))
}

policy_callback <- function(fn, columns, controls, steps_done) {
  shown <- which(c(is_shown(columns), TRUE))
  names(shown) <- c(columns$label, ".weight")[shown]
  function(values, step, last, seed) {
    step <- step + steps_done
    particles <- as_result(lapply(shown, function(j) values[, j]))
    offered <- list(last = stats::setNames(last, controls), step = step)
    wanted <- offered[names(offered) %in% names(formals(fn))]
    stop_failed <- function(error) {
      stop_reckon("policy", sprintf("The policy failed at step %d: %s", step, conditionMessage(error)))
    }
    seed_callback(seed)
    chosen <- withCallingHandlers(do.call(fn, c(list(particles), wanted)), error = stop_failed)
    check_chosen(chosen, controls, step)
  }
}

check_chosen <- function(chosen, controls, step) {
  values <- if (is.list(chosen)) unlist(lapply(chosen, unname)) else chosen
  # The values of a lone input need no name, and may have picked one up, as from quantile().
  is_lone <- length(unique(variable_name(controls))) == 1L && length(values) == length(controls)
  if (is_lone && !all(controls %in% names(values))) names(values) <- controls
  # `c(u = 1:2)` names its elements `u1` and `u2`.
  joined <- match(names(values), gsub("[][]", "", controls))
  names(values)[!is.na(joined)] <- controls[joined[!is.na(joined)]]
  is_valid <- is.numeric(values) && length(values) == length(controls)
  if (!is_valid || !all(is.finite(values[controls]))) {
    wanted <- sprintf("a finite number named for each of %s", listing(ticked(controls)))
    stop_reckon("policy", sprintf("At step %d the policy must return %s, not %s.", step, wanted, show_value(chosen)))
  }
  as.double(values[controls])
}

control_problems <- c(
  loss = "The loss is not a number, or the model is illegal, for the inputs tried %s. Check both, or give `bounds`.",
  unbounded = "The loss has no least value %s. Give `bounds`; or if the states are that vague, use `policy_mode()`.",
  input = "The policy gave an input that is not finite %s, as the filter's states are not.",
  regulator = "The plant cannot be stabilised as it is %s. Use `policy_lookahead()`."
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

# Of some coming `times`, how many the supplied inputs reach; at least 1.
rows_with_inputs <- function(spec, times) {
  if (is.null(spec$inputs)) {
    return(length(times))
  }
  max(1L, sum(times <= max(spec$inputs$time)))
}

warn_infeasible <- function(where, ...) {
  problem <- sprintf("No input can meet the constraints at %s, so the one that breaks them least was chosen.", where)
  warn_reckon("infeasible", problem, ...)
}
