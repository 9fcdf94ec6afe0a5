# Turns a model's source into graphs. Saved objects hold only the source, so this happens once in
# each R process, and again if a parameter that fixes a size changes.
#
# A compiled model has
#   columns   the `label`, `role`, `angle` and `levels` of each value that a particle holds
#   carried   how many of those go from step to step; the rest are made by `observe`
#   observed  the `label`, `support`, `angle`, `levels` and `drawable` of each data column
#   step inputs    for each block, the keys of the shared values that it reads
#   stages    `init` and `step`, and the forms of `observe`: `score`, `terms`, `data`, `draw` and `forecast`
#   rewritten the columns that `observe` writes, after its score or before its draws
#   lagged, waits  the observed elements that `prev()` reads, and those that must wait for them
#   never_forgets  whether some state keeps its random start for ever; `static_states` says which
#   contexts  the translations of `init` and `step`, with their draws; `cache`, what is derived from it all

compiled_models <- new.env(parent = emptyenv())

# The blocks named in `gaussian` are translated as a Gaussian filter sees them.
compile_model <- function(model, params, gaussian = character()) {
  if (inherits(model, "reckon_callback_model")) {
    return(compile_callbacks(model, params))
  }
  parts <- model[c("blocks", "functions", "inputs", "reset", "report")]
  key <- rlang::hash(list(parts, gaussian, lapply(params, function(x) list(length(x), attributes(x)))))
  compiled <- compiled_models[[key]]
  if (is.null(compiled) || !identical(params[names(compiled$structural)], compiled$structural)) {
    compiled <- translate_model(model, params, gaussian)
    if (length(compiled_models) >= 16L) rm(list = names(compiled_models), envir = compiled_models)
    assign(key, compiled, envir = compiled_models)
  }
  compiled
}

# `watch` names a block and a node, and makes the translation stop at the line that creates it.
translate_model <- function(model, params, gaussian, watch = NULL) {
  # Every form of a model reads the same shared values, so one schedule serves them all.
  step_inputs <- if (length(gaussian) > 0L) compile_model(model, params)$step_inputs
  layout <- new_layout(as.character(observed_names(model$blocks$observe)))
  open_block <- function(name) {
    ctx <- new_context(name, model$blocks[[name]] %||% call("{"), model, params, layout)
    block <- if (name == "flow") "step" else name
    ctx$step_inputs <- as.character(step_inputs[[block]])
    ctx$declares_states <- name == "init"
    ctx$gaussian <- block %in% gaussian
    if (identical(watch$block, stage_name(ctx))) ctx$watch <- watch
    ctx$scope <- new.env(parent = emptyenv())
    ctx
  }
  init <- run_block(open_block("init"))
  declare_states(init)
  observe <- run_block(open_block("observe"))
  layout$observed_shapes <- mget(layout$observed_names, observe$scope, ifnotfound = list(NULL))
  step <- run_block(open_block(if (is.null(model$blocks$flow)) "step" else "flow"))
  assemble_model(init, step, observe)
}

stage_name <- function(ctx) paste0(ctx$name, if (ctx$gaussian) " as a Gaussian")

run_block <- function(ctx) {
  states <- ctx$layout$states
  ctx$entry <- lapply(states, read_columns, ctx = ctx)
  if (ctx$name %in% c("step", "flow")) {
    for (name in intersect(names(ctx$model$reset), names(states))) {
      ctx$entry[[name]] <- emit(
        ctx, "select", step_input(ctx, paste0("reset:", name)), ctx$zero, ctx$entry[[name]]
      )
    }
  }
  list2env(ctx$entry, ctx$scope)
  if (ctx$name == "flow") {
    increments <- lapply(states, function(columns) replace(columns, TRUE, ctx$zero))
    list2env(stats::setNames(increments, increment_key(names(states))), ctx$scope)
  }
  translate(ctx$code, ctx$scope, ctx)
  check_has_effect(ctx$code, ctx)
  ctx$statement <- NULL
  ctx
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

stop_shared_name <- function(ctx, name) {
  stop_model(ctx, sprintf("`%s` is both a state and a data column. Rename one of them.", name))
}

declare_states <- function(ctx) {
  layout <- ctx$layout
  set <- setdiff(grep("^[. ]", names(ctx$scope), value = TRUE, invert = TRUE), ctx$counters)
  for (name in intersect(all.names(ctx$code), set)) {
    value <- final_value(ctx, name)
    if (name %in% layout$observed_names) {
      layout$observed_starts[[name]] <- value
    } else {
      layout$states[[name]] <- add_columns(ctx, element_labels(name, value), value)
    }
  }
  lagged <- "prev" %in% unlist(lapply(ctx$model$blocks, all.names))
  for (name in intersect(names(layout$observed_starts), c(names(ctx$model$reset), if (!lagged) set))) {
    stop_shared_name(ctx, name)
  }
  if (length(layout$states) == 0L) stop_model(ctx, "no state is set.")
  for (name in setdiff(names(ctx$model$reset), names(layout$states))) {
    stop_reckon(
      "model", sprintf("`reset` names `%s`, which is not a state.", name),
      suggest_name(name, names(layout$states))
    )
  }
}

next_states <- function(ctx) {
  sapply(simplify = FALSE, names(ctx$layout$states), function(name) {
    value <- final_value(ctx, if (ctx$name == "flow") increment_key(name) else name)
    size <- length(ctx$entry[[name]])
    if (length(value) != size && (ctx$name != "flow" || length(value) != 1L)) {
      stop_model(ctx, sprintf(
        "the state `%s` has %s, but is given %d.", name, counted(size, "element"), length(value)
      ))
    }
    if (ctx$name == "flow") emit(ctx, "add", c(ctx$entry[[name]]), c(value)) else value
  })
}

# Adds columns for the reported temporaries of a block, and gives their nodes.
add_reports <- function(ctx, names) {
  unlist(use.names = FALSE, lapply(names, function(name) {
    value <- final_value(ctx, name)
    add_columns(ctx, element_labels(name, value), value)
    value
  }))
}

sort_reports <- function(step, observe) {
  layout <- step$layout
  wanted <- setdiff(step$model$report, c(names(layout$states), layout$observed_names))
  known <- grep("^ ", c(names(step$scope), names(observe$scope)), value = TRUE, invert = TRUE)
  for (name in setdiff(wanted, known)) {
    stop_reckon(
      "model", sprintf("`report` names `%s`, which `%s` and `observe` do not set.", name, step$name),
      suggest_name(name, known)
    )
  }
  # As R would run them, `observe` comes later.
  later <- wanted %in% names(observe$scope)
  list(step = wanted[!later], observe = wanted[later])
}

initial_outputs <- function(init, carried) {
  layout <- init$layout
  outputs <- rep(init$zero, carried)
  for (name in c(names(layout$states), names(layout$observed_starts))) {
    for (columns in c(layout$states[name], layout$lags[[name]])) {
      outputs[columns] <- init$scope[[name]]
    }
  }
  outputs
}

assemble_model <- function(init, step, observe) {
  layout <- init$layout
  states <- seq_along(unlist(layout$states))
  hidden <- length(layout$labels) - length(states)
  reports <- sort_reports(step, observe)
  moved <- c(
    unlist(next_states(step), use.names = FALSE),
    if (hidden > 0L) read_columns(step, length(states) + seq_len(hidden))
  )
  moved <- c(shift_lags(step, moved, step$entry), add_reports(step, reports$step))
  started <- initial_outputs(init, length(moved))
  seen <- assemble_observations(observe, reports$observe)
  roles <- rep(
    c("state", "lag", "step report", "observe report"),
    c(length(states), hidden, diff(c(length(states) + hidden, length(moved), length(layout$labels))))
  )
  check_result_names(c(layout$labels, seen$observed$label, init$model$inputs))
  static_states <- static_columns(init, step, started, moved)
  stage <- function(ctx, outputs) list(name = stage_name(ctx), graph = ctx$graph, outputs = outputs)
  list(
    columns = c(
      list(label = layout$labels, role = roles), column_kinds(init, step, started, moved, roles)
    ),
    carried = length(moved), observed = seen$observed, rewritten = seen$rewritten,
    lagged = seen$lagged, waits = seen$waits, unscaled = unscaled_increments(step),
    step_inputs = list(init = init$step_inputs, step = step$step_inputs, observe = observe$step_inputs),
    stages = c(
      list(init = stage(init, started), step = stage(step, moved)),
      lapply(seen$outputs, stage, ctx = observe)
    ),
    contexts = list(init = init, step = step), cache = new.env(parent = emptyenv()),
    static_states = static_states, has_static_states = length(static_states) > 0L,
    structural = init$params[unique(c(init$structural, step$structural, observe$structural))]
  )
}

check_result_names <- function(labels) {
  for (name in intersect(labels, c("time", "sim"))) {
    stop_reckon("model", sprintf("`%s` names a column of results. Give the variable another name.", name))
  }
}
