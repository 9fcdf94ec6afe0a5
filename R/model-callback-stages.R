# Wraps a callback model's functions as stages that the engine can call.

# A callback's result as one vector, variable after variable.
callback_values <- function(value, name, labels, n, unchanged = list()) {
  value <- as_variables(value, name, labels)
  unchanged[names(value)] <- value
  if (!setequal(names(unchanged), labels)) {
    stop_reckon("model", sprintf(
      "`%s` must return %s, but returned %s.", name, listing(ticked(labels)), listing(ticked(names(value)))
    ))
  }
  unlist(use.names = FALSE, lapply(unchanged[labels], function(x) {
    # One log density is nearly always a sum over the particles, by mistake.
    sizes <- unique(c(if (name != "log_density") 1L, n))
    if (!(is.numeric(x) || is.logical(x)) || !length(x) %in% sizes) {
      stop_reckon("model", sprintf(
        "`%s` must return vectors of length %s, not %s.", name, listing(sizes, "or"), show_value(x)
      ))
    }
    rep_len(as.double(x), n)
  }))
}

callback_step_inputs <- function(model) {
  keys <- function(names) {
    asked <- unlist(lapply(model$callbacks[names], function(fn) if (!is.null(fn)) names(formals(fn))))
    c("t", "dt", if (any(c("inputs", "...") %in% asked)) sprintf("input:%s", model$inputs))
  }
  list(
    init = keys("init"),
    step = c(keys("step"), sprintf("reset:%s", names(model$reset))),
    observe = c(keys(c("log_density", "simulate")), sprintf("data:%s", model$observed))
  )
}

# A stage that the engine calls with the particles, the step inputs, a seed and the parameter vector.
callback_stage <- function(model, params_of, block, keys, outputs, body) {
  kinds <- lapply(c(reset = "reset:", data = "data:", input = "input:"), function(kind) {
    chosen <- which(startsWith(keys, kind))
    stats::setNames(chosen, substring(keys[chosen], nchar(kind) + 1L))
  })
  of_kind <- function(step_inputs, kind) stats::setNames(step_inputs[kinds[[kind]]], names(kinds[[kind]]))
  states <- if (block != "init") model$states
  callback <- function(particles, step_inputs, seed, parameters) {
    state <- lapply(stats::setNames(seq_along(states), states), function(j) particles[, j])
    state[names(which(of_kind(step_inputs, "reset") == 1))] <- list(numeric(nrow(particles)))
    body(list(
      n = nrow(particles), state = state, y = of_kind(step_inputs, "data"), t = step_inputs[1L],
      dt = step_inputs[2L], params = params_of(parameters), inputs = as.list(of_kind(step_inputs, "input"))
    ), seed)
  }
  list(
    name = block, callback = callback, step_inputs = length(keys), states = length(states),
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

compile_callbacks <- function(model, params) {
  step_inputs <- callback_step_inputs(model)
  params_of <- parameter_lister(params)
  size <- length(model$states)
  seen <- length(model$observed)
  drawable <- !is.null(model$callbacks$simulate)
  stage <- function(block, outputs, body) {
    callback_stage(model, params_of, block, step_inputs[[block]], outputs, body)
  }
  values <- function(name, labels, unchanged = function(offered) list()) {
    function(offered, seed) {
      if (is.null(model$callbacks[[name]])) {
        return(as.double(unlist(unchanged(offered), use.names = FALSE)))
      }
      result <- run_callback(model, name, offered, seed)
      callback_values(result, name, labels, offered$n, unchanged(offered))
    }
  }
  draw <- values("simulate", model$observed)
  forecast <- function(offered, seed) {
    draws <- matrix(draw(offered, seed), offered$n)
    y <- rep(replace(offered$y, is.na(offered$y), 0), each = offered$n)
    c(rbind(draws, draws < y, draws <= y))
  }
  list(
    columns = list(
      label = model$states, role = rep("state", size), angle = logical(size), levels = integer(size)
    ),
    carried = size, rewritten = integer(), step_inputs = step_inputs, has_static_states = NA,
    observed = list(
      label = model$observed, support = rep("real", seen), drawable = rep(drawable, seen),
      angle = logical(seen), levels = integer(seen)
    ),
    stages = list(
      init = stage("init", size, values("init", model$states)),
      step = stage("step", size, values("step", model$states, function(offered) offered$state)),
      score = if (!is.null(model$callbacks$log_density)) {
        stage("observe", 1L, values("log_density", "log density"))
      },
      draw = stage("observe", seen * drawable, draw),
      forecast = stage("observe", 3L * seen, forecast)
    )
  )
}

stop_callback_fault <- function(fault, spec, when) {
  name <- fault$block
  if (name == "observe") name <- if (spec$scores) "log_density" else "simulate"
  before <- unlist(Map(show_assignment, spec$model$states[seq_along(fault$values)], fault$values))
  stop_reckon(
    "nan", sprintf("`%s` gave %s at %s.", name, if (spec$scores) "NA, NaN or Inf" else "NA or NaN", when),
    if (length(before) > 0L) paste0("There, ", listing(before, most = 12L), ".")
  )
}
