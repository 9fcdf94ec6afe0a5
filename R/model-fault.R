# Turns a fault from the engine into an error. For a NaN, the engine finds the node that made it, and the model is
# translated again as far as the line that creates that node.
#
# `ctx$watch` then holds that `node`, the `values` of all nodes for the particle at fault, `when` it happened, and any
# `hint` for the user.

# A message shows at most this many names, and this many elements of each.
most_names_shown <- 12L
most_elements_shown <- 6L

# Stops if the watched node has now been made.
watch_statement <- function(expr, scope, ctx, distribution = NULL) {
  watch <- ctx$watch
  if (is.null(watch)) {
    return(invisible())
  }
  is_made <- watch$node < graph_size(ctx$graph)
  if (is_made && !is_internal_scope(scope)) {
    stop_model(
      ctx,
      sprintf("this gave NaN at %s.", watch$when),
      explain_arguments(distribution, watch$values),
      if (watch$node %in% ctx$indices) "An index is outside its vector.",
      show_names(expr, scope, ctx),
      watch$hint,
      kind = "nan"
    )
  }
}

# Names the first argument that is outside its domain.
explain_arguments <- function(distribution, values) {
  args <- lapply(distribution$args, function(ids) values[ids + 1L])
  kinds <- distribution$domains
  for (i in seq_along(kinds)) {
    name <- names(kinds)[i]
    domain <- domains[[kinds[[i]]]]
    x <- args[[name]]
    holds <- eval(domain$formula, c(args, list(x = x)))
    outside <- x[which(!holds)]
    if (length(outside) > 0L) {
      shown <- show_numbers(outside[1L])
      return(sprintf("`%s` must be %s, but is %s.", name, domain$text, shown))
    }
  }
  distribution$note
}

show_names <- function(expr, scope, ctx) {
  shown <- unlist(lapply(all.vars(expr), show_name, scope, ctx))
  if (length(shown) > 0L) {
    sprintf("There, %s.", listing(shown, most = most_names_shown))
  }
}

# NULL if the name had no value.
show_name <- function(name, scope, ctx) {
  ids <- get0(name, envir = scope) %||% ctx$globals[[name]]
  is_datum <- paste0("data:", name) %in% ctx$step_inputs
  if (is.null(ids) && is_datum) {
    ids <- read_data(ctx, name)
  }
  numbers <- ctx$watch$values[ids + 1L]
  if (!all(is.na(numbers))) {
    show_assignment(name, numbers)
  }
}

show_assignment <- function(name, numbers) {
  shown <- show_numbers(utils::head(numbers, most_elements_shown))
  if (length(numbers) > most_elements_shown) {
    shown <- c(shown, "...")
  }
  if (length(numbers) > 1L) {
    shown <- sprintf("c(%s)", toString(shown))
  }
  paste(name, "=", shown)
}

# A derived stage is named after its block, as in "step by moments".
fault_block <- function(fault) sub(" .*", "", fault$block)

stop_fault <- function(fault, spec, when) {
  if (!is.null(fault$cause)) {
    stop_breakdown(fault, when)
  }
  if (inherits(spec$model, "reckon_callback_model")) {
    stop_callback_fault(fault, spec, when)
  }
  is_derived <- grepl(" (by moments|with its weight)$", fault$block)
  if (is_derived) {
    stop_reckon(
      "nan",
      sprintf("`%s` gave NaN or an infinite density at %s.", fault_block(fault), when),
      "`particle_filter()` with its default method, or `simulate()`, names the line."
    )
  }
  value <- fault$values[fault$node + 1L]
  if (is.nan(value) || fault_block(fault) == "flow") {
    stop_at_nan(fault, spec, when)
  }
  stop_reckon(
    "nan",
    sprintf("In `observe`, the density of the data is infinite at %s.", when),
    "A gamma or beta density can be infinite at the edge of its range. Use `censored()` for such values."
  )
}

stop_at_nan <- function(fault, spec, when) {
  is_gaussian <- endsWith(fault$block, "Gaussian")
  gaussian <- if (is_gaussian) spec$gaussian else character()
  watch <- c(fault, list(when = when, hint = spec$nan_hint))
  flow <- if (fault_block(fault) == "flow") compile_model(spec$model, spec$params, gaussian)$flow
  states <- fault$values[(flow$system$states %||% state_nodes_of(flow$entry)) + 1L]
  has_blown_up <- any(abs(states) > blown_up, na.rm = TRUE)
  if (is.nan(fault$values[fault$node + 1L]) && !has_blown_up) {
    translate_model(spec$model, spec$params, gaussian, watch)
  }
  # No line made the node.
  if (!is.null(flow) && !all(is.na(states))) {
    stop_blown_up(flow, states, when, spec$model$dt)
  }
  stop_reckon("nan", sprintf("`%s` gave NaN at %s.", fault$block, when))
}

# A state this large is on its way to overflow.
blown_up <- 1e100

# Blames the largest of the `states`, as they were just before the step or the solver failed.
stop_blown_up <- function(ctx, states, when, dt) {
  column <- which.max(abs(states))
  values <- split(states, factor(column_owners(ctx), names(ctx$entry)))
  shown <- unlist(Map(show_assignment, names(values), values))
  advice <- if (ctx$scheme$solver == "adaptive") {
    "The solver's steps shrank to nothing there, so the equations themselves may have no solution, whatever `dt` is."
  } else {
    sprintf("The step may be too long: shorten `dt` from %s, or use `solver = \"adaptive\"`.", show_numbers(dt))
  }
  stop_at_column(
    ctx, column,
    sprintf("`%s` blows up or leaves its range, in the step from %s.", ctx$layout$labels[column], when),
    sprintf("There, %s.", listing(shown, most = most_names_shown)),
    advice,
    kind = "nan"
  )
}

stop_runaway <- function(cause, when) {
  if (cause == "events") {
    stop_reckon(
      "limit",
      sprintf("From %s, a particle has more than %s events, which is the limit.", when, big_number(limits$events)),
      "Unless the process explodes, give the model a `dt`, and perhaps `jumps = \"leap\"`."
    )
  }
  stop_reckon(
    "limit",
    sprintf("From %s, the solver takes more than %s steps, which is the limit.", when, big_number(limits$solver_steps)),
    "Rates that switch back and forth without end do that. Otherwise give the model a `dt`, or raise its `tolerance`."
  )
}

grid_problems <- c(
  grid = "the states are not finite, or take more than 5,000 whole values",
  density = "the states have no density, as when a noise is zero",
  weight = "some paths do not depend smoothly on their noise"
)

linearisation_problems <- c(
  value = "its values are no longer finite.",
  slope = "it has no finite derivative at the mean. `method = \"statistical\"` needs none.",
  noise = "the linear model has an observation with no noise."
)

# For a fault of the method and not of the model.
stop_breakdown <- function(fault, when) {
  cause <- fault$cause
  if (cause %in% c("events", "steps")) stop_runaway(cause, when)
  if (cause %in% names(grid_problems)) {
    stop_reckon(
      "method",
      sprintf("The grid fails at %s: %s.", when, grid_problems[[cause]]),
      "Use `particle_filter()`."
    )
  }
  problem <- linearisation_problems[[cause]]
  stop_reckon(
    "method",
    sprintf("`%s` cannot be made linear at %s: %s", fault_block(fault), when, problem),
    "`particle_filter()` and `predict(method = \"crude\")` make no approximation."
  )
}
