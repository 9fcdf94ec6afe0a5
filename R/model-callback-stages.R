# Wraps a callback model's functions as stages that the engine can call. `offered` is the list of the arguments that a
# callback may ask for.

# A callback's result as one vector, variable after variable. Variables that it leaves out are `unchanged`.
callback_values <- function(value, name, labels, n, unchanged = list()) {
  value <- as_variables(value, name, labels)
  variables <- replace(unchanged, names(value), value)
  if (!setequal(names(variables), labels)) {
    wanted <- listing(ticked(labels))
    returned <- listing(ticked(names(value)))
    stop_reckon("model", sprintf("`%s` must return %s, but returned %s.", name, wanted, returned))
  }
  columns <- lapply(variables[labels], callback_column, name, n)
  unlist(columns, use.names = FALSE)
}

callback_column <- function(x, name, n) {
  # One log density is nearly always a sum over the particles, by mistake.
  sizes <- unique(c(if (name != "log_density") 1L, n))
  is_numbers <- is.numeric(x) || is.logical(x)
  if (!is_numbers || !length(x) %in% sizes) {
    wanted <- listing(sizes, "or")
    stop_reckon("model", sprintf("`%s` must return vectors of length %s, not %s.", name, wanted, show_value(x)))
  }
  rep_len(as.double(x), n)
}

callback_step_inputs <- function(model) {
  shared_keys <- function(names) {
    callbacks <- Filter(Negate(is.null), model$callbacks[names])
    asked <- unlist(lapply(callbacks, function(fn) names(formals(fn))))
    reads_inputs <- any(c("inputs", "...") %in% asked)
    c("t", "dt", if (reads_inputs) sprintf("input:%s", model$inputs))
  }
  list(
    init = shared_keys("init"),
    step = c(shared_keys("step"), sprintf("reset:%s", names(model$reset))),
    observe = c(shared_keys(c("log_density", "simulate")), sprintf("data:%s", model$observed))
  )
}

# A stage that the engine calls with the particles, the step inputs, a seed and the parameter vector.
callback_stage <- function(model, params_of, block, keys, outputs, body) {
  kinds <- key_kind(keys)
  labels <- key_label(keys)
  states <- if (block != "init") model$states
  callback <- function(particles, step_inputs, seed, parameters) {
    names(step_inputs) <- labels
    n <- nrow(particles)
    state <- lapply(seq_along(states), function(j) particles[, j])
    names(state) <- states
    is_due <- kinds == "reset" & step_inputs == 1
    state[labels[is_due]] <- list(numeric(n))
    offered <- list(
      n = n,
      state = state,
      y = step_inputs[kinds == "data"],
      t = step_inputs[[1L]],
      dt = step_inputs[[2L]],
      params = params_of(parameters),
      inputs = if (any(kinds == "input")) grouped_inputs(step_inputs[kinds == "input"]) else list()
    )
    body(offered, seed)
  }
  list(
    name = block,
    callback = callback,
    step_inputs = length(keys),
    states = length(states),
    outputs = outputs
  )
}

# Gives a function from a parameter vector to a list shaped like `params`. Most calls repeat the last one.
parameter_lister <- function(params) {
  last <- parameter_vector(params)
  function(parameters) {
    if (!identical(parameters, last)) {
      params <<- with_parameter_vector(params, parameters)
      last <<- parameters
    }
    params
  }
}

# The body of a stage that calls one of the model's functions. A step need not give every state, or be there at all.
callback_body <- function(model, name, labels) {
  force(labels)
  function(offered, seed) {
    unchanged <- if (name == "step") offered$state else list()
    if (is.null(model$callbacks[[name]])) {
      return(as.double(unlist(unchanged, use.names = FALSE)))
    }
    result <- run_callback(model, name, offered, seed)
    callback_values(result, name, labels, offered$n, unchanged)
  }
}

# For each observed element, its draw and whether that is below the datum, and no more than it.
forecast_body <- function(draw) {
  force(draw)
  function(offered, seed) {
    draws <- matrix(draw(offered, seed), offered$n)
    data <- replace(offered$y, is.na(offered$y), 0)
    y <- rep(data, each = offered$n)
    c(rbind(draws, draws < y, draws <= y))
  }
}

callback_stages <- function(model, params, step_inputs) {
  params_of <- parameter_lister(params)
  stage <- function(block, outputs, body) {
    force(body)
    callback_stage(model, params_of, block, step_inputs[[block]], outputs, body)
  }
  size <- length(model$states)
  observed <- length(model$observed)
  drawn <- if (is.null(model$callbacks$simulate)) 0L else observed
  draw <- callback_body(model, "simulate", model$observed)
  list(
    init = stage("init", size, callback_body(model, "init", model$states)),
    step = stage("step", size, callback_body(model, "step", model$states)),
    score = if (!is.null(model$callbacks$log_density)) {
      stage("observe", 1L, callback_body(model, "log_density", "log density"))
    },
    draw = stage("observe", drawn, draw),
    forecast = stage("observe", 3L * observed, forecast_body(draw))
  )
}

compile_callbacks <- function(model, params) {
  step_inputs <- callback_step_inputs(model)
  size <- length(model$states)
  observed <- length(model$observed)
  list(
    columns = list(
      label = model$states,
      role = rep("state", size),
      angle = logical(size),
      levels = integer(size)
    ),
    carried = size,
    rewritten = integer(),
    step_inputs = step_inputs,
    has_static_states = NA,
    observed = list(
      label = model$observed,
      support = rep("real", observed),
      drawable = rep(!is.null(model$callbacks$simulate), observed),
      angle = logical(observed),
      levels = integer(observed)
    ),
    stages = callback_stages(model, params, step_inputs)
  )
}

stop_callback_fault <- function(fault, spec, when) {
  name <- fault$block
  if (name == "observe") {
    name <- if (spec$scores) "log_density" else "simulate"
  }
  illegal <- if (spec$scores) "NA, NaN or Inf" else "NA or NaN"
  states <- spec$model$states[seq_along(fault$values)]
  before <- unlist(Map(show_assignment, states, fault$values))
  stop_reckon(
    "nan",
    sprintf("`%s` gave %s at %s.", name, illegal, when),
    if (length(before) > 0L) sprintf("There, %s.", listing(before, most = most_names_shown))
  )
}
