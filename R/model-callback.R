#' Write a model as R functions
#'
#' For what [the model language][reckon_language] cannot say, such as the likelihood of an image or
#' a call to another simulator. Each function works on all particles at once, and every method that
#' needs only draws and densities accepts the result. It runs on one thread, at the speed of R.
#'
#' Each function names the arguments that it wants, in any order, from these:
#'
#' | Argument | Holds |
#' |---|---|
#' | `n` | the number of particles |
#' | `state` | a list with a vector of length `n` for each state; not in `init` |
#' | `y` | the row's observations as a named vector, in `log_density`; some may be `NA`, never all |
#' | `t`, `dt` | the time arrived at, and the length of the step |
#' | `params` | the list of parameters |
#' | `inputs` | a list of the inputs' current values |
#'
#' Draw with R's own generators, such as [rnorm()]. They are seeded before each call, so a seed
#' fixes the result and R's stream is left as it was. Unlike with [state_space()], a simulation
#' depends on `nsim`.
#'
#' @param init Function. Returns the states: a named list, data frame or matrix, with one value or
#'   `n` for each. It is tried once at `t = 0` with inputs of 0 to learn their names, unless
#'   `states` gives them.
#' @param step Function or `NULL`. Returns the states after one step, in the same form. Any that it
#'   leaves out keep their values.
#' @param log_density Function or `NULL`. Returns each particle's log density of `y`.
#' @param observed Character vector. The data columns in `y`.
#' @param simulate Function or `NULL`. Returns draws of the observed variables, in the same form as
#'   states. Without it, simulations and predictions cover the states alone.
#' @param states Character vector or `NULL`. The names of the states.
#' @inheritParams state_space
#' @param ... Must be empty.
#'
#' @returns A `reckon_callback_model`, which is also a `reckon_model`.
#' @export
#' @examples
#' nile <- callback_model(
#'   init = function(n) list(level = rnorm(n, 1000, 200)),
#'   step = function(state, n, params) list(level = state$level + rnorm(n, 0, params$drift)),
#'   log_density = function(y, state) dnorm(y, state$level, 123, log = TRUE),
#'   params = list(drift = 38)
#' )
#' particle_filter(nile, Nile, seed = 1)
callback_model <- function(init, step = NULL, log_density = NULL, ..., observed = "y",
                           simulate = NULL, states = NULL, params = list(), inputs = NULL,
                           dt = NULL, t0 = NULL, reset = NULL) {
  check_no_dots(...)
  if (missing(init) || is.null(init)) {
    stop_reckon("argument", "`init` is needed: it makes the states.")
  }
  callbacks <- list(
    init = init,
    step = step,
    log_density = log_density,
    simulate = simulate
  )
  for (name in names(callbacks)) {
    check_callback(callbacks[[name]], name)
  }
  settings <- model_settings(params, inputs, dt, t0, reset)
  model <- c(list(callbacks = callbacks), settings)
  if (is.null(log_density) && is.null(simulate)) {
    observed <- NULL
  }
  model$observed <- check_names(observed, "observed")
  model$states <- check_names(states %||% probe_states(model), "states")
  check_callback_names(model)
  structure(model, class = c("reckon_callback_model", "reckon_model"))
}

check_callback_names <- function(model) {
  states <- model$states
  check_count(length(states), "length(states)", limits$states)
  unknown <- setdiff(names(model$reset), states)
  if (length(unknown) > 0L) {
    stop_reckon("model", sprintf("`reset` names `%s`, which is not a state.", unknown[1L]))
  }
  data_columns <- c(model$observed, model$inputs)
  shared <- intersect(states, data_columns)
  if (length(shared) > 0L) {
    stop_reckon("model", sprintf("`%s` is both a state and a data column. Rename one.", shared[1L]))
  }
  check_result_names(c(states, data_columns))
}

# The arguments that a callback may ask for.
callback_arguments <- function(name) {
  c(
    "n",
    if (name != "init") "state",
    if (name == "log_density") "y",
    "t", "dt", "params", "inputs"
  )
}

check_callback <- function(fn, name) {
  if (is.null(fn)) {
    return(invisible())
  }
  if (!is.function(fn)) {
    stop_argument(name, "a function", fn)
  }
  formals <- as.list(formals(fn))
  required <- names(Filter(rlang::is_missing, formals))
  allowed <- callback_arguments(name)
  unknown <- setdiff(required, c(allowed, "..."))
  if (length(unknown) > 0L) {
    stop_reckon("argument", sprintf(
      "`%s` has an argument `%s`. It may ask for %s.",
      name, unknown[1L], listing(ticked(allowed), most = Inf)
    ))
  }
}

# Runs `init` once to learn the names of the states.
probe_states <- function(model) {
  inputs <- numeric(length(model$inputs))
  names(inputs) <- model$inputs
  offered <- list(
    n = 2L,
    t = 0,
    dt = model$dt %||% 1,
    params = model$params,
    inputs = grouped_inputs(inputs)
  )
  states <- with_own_stream(run_callback(model, "init", offered, seed = 1L))
  names(as_variables(states, "init"))
}

# Calls one of the model's functions with those of the `offered` arguments that it asks for.
run_callback <- function(model, name, offered, seed) {
  fn <- model$callbacks[[name]]
  asked <- names(formals(fn))
  wanted <- callback_arguments(name)
  if (!"..." %in% asked) {
    wanted <- intersect(wanted, asked)
  }
  seed_callback(seed)
  withCallingHandlers(do.call(fn, offered[wanted]), error = function(error) {
    time <- show_numbers(offered$t)
    problem <- conditionMessage(error)
    stop_reckon("model", sprintf("`%s` failed at t = %s: %s", name, time, problem))
  })
}

# What a callback returned, as a named list. If there is `only` one variable, it needs no name.
as_variables <- function(value, name, only = NULL) {
  if (is.matrix(value)) {
    value <- as.data.frame(value, optional = TRUE)
  }
  is_unnamed <- length(value) == 1L && is.null(names(value))
  if (length(only) == 1L && (is.atomic(value) || is_unnamed)) {
    if (!is.list(value)) value <- list(value)
    names(value) <- only
  }
  is_named_list <- is.list(value) &&
    length(value) > 0L &&
    rlang::is_dictionaryish(value)
  if (!is_named_list) {
    stop_reckon("model", sprintf("`%s` must return a named list, data frame or matrix.", name))
  }
  value
}
