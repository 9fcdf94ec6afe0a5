# Turns a model's source into graphs. Saved objects hold only the source, so this happens once in each R process, and
# again if a parameter that fixes a size changes.
#
# A stage is a `graph` with some of its nodes as `outputs`. A compiled model has
#   columns        the `label`, `role`, `angle` and `levels` of each value that a particle holds
#   carried        how many of those go from step to step; the rest are made by `observe`
#   observed       the `label`, `support`, `angle`, `levels` and `drawable` of each data column
#   step_inputs    for each block, the keys of the shared values that it reads
#   stages         `init` and `step`, and the forms of `observe` (see R/model-observe.R)
#   rewritten      the columns that `observe` writes, after its score or before its draws
#   lagged, waits  the observed elements that `prev()` reads, and those that must wait for them
#   static_states  the columns that keep their random start for ever, if it `has_static_states`
#   unscaled       the states whose increments in `flow` do not shrink with `dt`
#   structural     the parameters that fixed a size, with their values
#   contexts       the translations of `init` and `step`, with their draws; NULL if the step has no graph
#   statements     for each block, its lines with a scalar distribution; see `note_statement()`
#   flow           the translation of `flow`, whatever its solver
#   deterministic  whether neither `init` nor the step draws anything
#   optional_inputs  the keys of the inputs that may be missing anywhere
#   cache          what has been derived from all this

compiled_models <- new.env(parent = emptyenv())

# The cache is emptied when it holds this many.
most_compiled_models <- 16L

# The blocks named in `gaussian` are translated as a Gaussian filter sees them.
compile_model <- function(model, params, gaussian = character()) {
  if (inherits(model, "reckon_callback_model")) {
    return(compile_callbacks(model, params))
  }
  key <- compilation_key(model, params, gaussian)
  cached <- compiled_models[[key]]
  structural <- cached$structural
  if (!is.null(cached) && identical(params[names(structural)], structural)) {
    return(cached)
  }
  compiled <- translate_model(model, params, gaussian)
  if (length(compiled_models) >= most_compiled_models) {
    rm(list = names(compiled_models), envir = compiled_models)
  }
  assign(key, compiled, envir = compiled_models)
  compiled
}

# The graphs depend on the parameters' shapes, but not on their values.
compilation_key <- function(model, params, gaussian) {
  source <- model[c("blocks", "functions", "inputs", "reset", "report", "fitted", names(solver_settings))]
  shapes <- lapply(params, attributes)
  rlang::hash(list(unname(source), identical(model$dt, Inf), gaussian, lengths(params), shapes))
}

# The name of the block that moves the states.
transition_block <- function(model) {
  if (is.null(model$blocks$flow)) "step" else "flow"
}

# `watch` names a block and a node, and makes the translation stop at the line that creates it.
translate_model <- function(model, params, gaussian, watch = NULL) {
  # Every form of a model reads the same step inputs, so one schedule serves them all.
  step_inputs <- NULL
  if (length(gaussian) > 0L) {
    step_inputs <- compile_model(model, params)$step_inputs
  }
  observed <- as.character(observed_names(model$blocks$observe))
  layout <- new_layout(observed)
  translate_block <- function(name, role = name) {
    code <- model$blocks[[name]] %||% call("{")
    ctx <- new_context(name, code, model, params, layout)
    ctx$step_inputs <- as.character(step_inputs[[role]])
    ctx$declares_states <- role == "init"
    ctx$gaussian <- role %in% gaussian
    if (identical(watch$block, stage_name(ctx))) {
      ctx$watch <- watch
    }
    run_block(ctx)
  }
  init <- translate_block("init")
  declare_states(init)
  # This comes before the step, where `prev()` of an observed variable needs its shape.
  observe <- translate_block("observe")
  layout$observed_shapes <- mget(observed, observe$scope, ifnotfound = list(NULL))
  step <- translate_block(transition_block(model), "step")
  assemble_model(init, step, observe)
}

stage_name <- function(ctx) {
  paste0(ctx$name, if (ctx$gaussian) " as a Gaussian")
}

# Leaves the states as the block found them in `ctx$entry`, and all that it set in `ctx$scope`.
run_block <- function(ctx) {
  ctx$entry <- entry_states(ctx)
  if (ctx$name == "flow") {
    run_flow(ctx)
    return(ctx)
  }
  scope <- new.env(parent = emptyenv())
  ctx$scope <- list2env(ctx$entry, scope)
  translate(ctx$code, scope, ctx)
  check_has_effect(ctx$code, ctx)
  ctx$statement <- NULL
  ctx
}

# A step starts from 0 in a counter whose time to be reset has come.
entry_states <- function(ctx) {
  entry <- lapply(ctx$layout$states, read_columns, ctx = ctx)
  if (!ctx$name %in% c("step", "flow")) {
    return(entry)
  }
  counters <- intersect(names(ctx$model$reset), names(entry))
  for (name in counters) {
    is_due <- step_input(ctx, paste0("reset:", name))
    entry[[name]] <- emit(ctx, "select", is_due, ctx$zero, entry[[name]])
  }
  entry
}

# The value that a block leaves under a name.
final_value <- function(ctx, name) {
  value <- ctx$scope[[name]]
  if (length(value) == 0L || anyNA(value)) {
    stop_model(ctx, sprintf("not every element of `%s` is set.", trimws(name)))
  }
  attr(value, "truth") <- NULL
  value
}

# Stops if there are any such names.
check_no_shared_names <- function(ctx, shared) {
  if (length(shared) > 0L) {
    stop_model(ctx, sprintf("`%s` is both a state and a data column. Rename one of them.", shared[1L]))
  }
}

# What `init` sets is a state, unless its name starts with a dot, it counts a loop, or it is observed. An observed
# name gives the starting value of its lags.
declare_states <- function(ctx) {
  layout <- ctx$layout
  set <- grep("^[. ]", names(ctx$scope), value = TRUE, invert = TRUE)
  set <- setdiff(set, ctx$counters)
  in_reading_order <- intersect(all.names(ctx$code), set)
  for (name in in_reading_order) {
    value <- final_value(ctx, name)
    if (name %in% layout$observed_names) {
      layout$observed_starts[[name]] <- value
    } else {
      layout$states[[name]] <- add_variable(ctx, name, value)
    }
  }
  check_states(ctx)
}

check_states <- function(ctx) {
  model <- ctx$model
  states <- names(ctx$layout$states)
  starts <- names(ctx$layout$observed_starts)
  counters <- names(model$reset)
  has_lags <- "prev" %in% unlist(lapply(model$blocks, all.names))
  shared <- if (has_lags) intersect(starts, counters) else starts
  check_no_shared_names(ctx, shared)
  if (length(states) == 0L) stop_model(ctx, "no state is set.")
  unknown <- setdiff(counters, states)
  if (length(unknown) > 0L) {
    stop_reckon(
      "model",
      sprintf("`reset` names `%s`, which is not a state.", unknown[1L]),
      suggest_name(unknown[1L], states)
    )
  }
}

next_state <- function(name, ctx) {
  value <- final_value(ctx, name)
  check_state_size(ctx, name, value, length(ctx$entry[[name]]))
  value
}

check_state_size <- function(ctx, name, value, size) {
  if (length(value) != size) {
    stop_model(ctx, sprintf(
      "the state `%s` has %s, but is given %d.",
      name, counted(size, "element"), length(value)
    ))
  }
}

# Adds columns for the reported temporaries of a block, and gives their nodes.
add_reports <- function(ctx, names) {
  values <- lapply(names, function(name) {
    value <- final_value(ctx, name)
    add_variable(ctx, name, value)
    value
  })
  unlist(values, use.names = FALSE)
}

# The reported temporaries of `step` and of `observe`. If both set a name, `observe` has the last word.
reports_by_block <- function(step, observe) {
  layout <- step$layout
  shown_anyway <- c(names(layout$states), layout$observed_names)
  wanted <- setdiff(step$model$report, shown_anyway)
  in_observe <- names(observe$scope)
  known <- user_names(c(names(step$scope), in_observe))
  unknown <- setdiff(wanted, known)
  if (length(unknown) > 0L) {
    stop_reckon(
      "model",
      sprintf("`report` names `%s`, which `%s` and `observe` do not set.", unknown[1L], step$name),
      suggest_name(unknown[1L], known)
    )
  }
  list(
    step = setdiff(wanted, in_observe),
    observe = intersect(wanted, in_observe)
  )
}

# The carried columns after `init`. Each lag starts at its variable's first value.
initial_outputs <- function(init, carried) {
  layout <- init$layout
  outputs <- rep(init$zero, carried)
  started <- c(names(layout$states), names(layout$observed_starts))
  for (name in started) {
    holders <- c(layout$states[name], layout$lags[[name]])
    for (columns in holders) {
      outputs[columns] <- init$scope[[name]]
    }
  }
  outputs
}

# The carried columns after a step: the states, the lags and the step's reports.
step_outputs <- function(step, lag_positions, reports) {
  outputs <- step[["moved"]] %||% state_nodes_of(lapply(names(step$layout$states), next_state, step))
  if (length(lag_positions) > 0L) {
    outputs <- c(outputs, read_columns(step, lag_positions))
  }
  outputs <- shift_lags(step, outputs, step$entry)
  c(outputs, add_reports(step, reports))
}

assemble_model <- function(init, step, observe) {
  layout <- init$layout
  state_count <- sum(lengths(layout$states))
  lag_count <- length(layout$labels) - state_count
  reports <- reports_by_block(step, observe)
  moved <- step_outputs(step, state_count + seq_len(lag_count), reports$step)
  carried <- length(moved)
  started <- initial_outputs(init, carried)
  observations <- assemble_observations(observe, reports$observe)
  labels <- layout$labels
  role_counts <- c(
    state = state_count,
    lag = lag_count,
    `step report` = carried - state_count - lag_count,
    `observe report` = length(labels) - carried
  )
  roles <- rep(names(role_counts), role_counts)
  check_result_names(c(labels, observations$observed$label, init$model$inputs))
  is_solved <- !is.null(step$system)
  outline <- if (is_solved) solver_outline(moved, step) else moved
  static_states <- static_columns(init, step, started, outline)
  kinds <- column_kinds(init, step, started, outline, roles)
  unscaled <- unscaled_increments(step)
  structural <- unique(c(init$structural, step$structural, observe$structural))
  stages <- list(
    init = block_stage(started, init),
    step = if (is_solved) solver_stage(moved, step) else block_stage(moved, step)
  )
  observe_stages <- lapply(observations$outputs, block_stage, observe)
  list(
    columns = c(list(label = labels, role = roles), kinds),
    carried = carried,
    observed = observations$observed,
    rewritten = observations$rewritten,
    lagged = observations$lagged,
    waits = observations$waits,
    unscaled = unscaled,
    step_inputs = list(
      init = init$step_inputs,
      step = step$step_inputs,
      observe = observe$step_inputs
    ),
    stages = c(stages, observe_stages),
    contexts = if (!is_solved) list(init = init, step = step),
    statements = list(init = init$statements, step = step$statements, observe = observe$statements),
    flow = if (step$name == "flow") step,
    deterministic = !any(is_random(init$graph, started), is_random(step$graph, outline)),
    optional_inputs = tested_inputs(list(init, step, observe)),
    cache = new.env(parent = emptyenv()),
    static_states = static_states,
    has_static_states = length(static_states) > 0L,
    structural = init$params[structural]
  )
}

block_stage <- function(outputs, ctx) {
  list(
    name = stage_name(ctx),
    graph = ctx$graph,
    outputs = outputs
  )
}

check_result_names <- function(labels) {
  taken <- intersect(labels, c("time", "sim"))
  if (length(taken) > 0L) {
    stop_reckon("model", sprintf("`%s` names a column of results. Give the variable another name.", taken[1L]))
  }
}
