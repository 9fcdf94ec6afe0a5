# A loss is an expression in a row's states, inputs and observed variables.

plain_expression <- function(code) list(code = code, functions = list())

variable_code <- function(label) {
  name <- variable_name(label)
  if (name == label) {
    return(as.symbol(name))
  }
  indices <- strsplit(substring(label, nchar(name) + 2L, nchar(label) - 1L), ",")[[1L]]
  as.call(c(as.symbol("["), as.symbol(name), as.list(as.double(indices))))
}

# The squared distance of some inputs from their targets.
distance_code <- function(target, columns) {
  terms <- Map(names(target), target, f = function(input, label) {
    gap <- call("-", variable_code(label), as.symbol(input))
    if (label %in% columns$label[columns$angle]) bquote(atan2(sin(.(gap)), cos(.(gap)))^2) else bquote((.(gap))^2)
  })
  Reduce(function(x, y) call("+", x, y), terms)
}

policy_loss <- function(policy, columns) {
  switch(policy$kind,
    lookahead = policy$loss,
    within = plain_expression(bquote(.(distance_code(policy$target, columns)) > .(policy$radius^2))),
    below = plain_expression(Reduce(
      function(x, y) call("|", x, y),
      Map(function(label, limit) call(">", variable_code(label), limit), names(policy$limit), policy$limit)
    ))
  )
}

# Adds a `loss` stage to a job that draws its observed variables. It reads the job's columns and rows.
with_loss <- function(spec, loss) {
  columns <- spec$columns
  compiled <- spec$compiled
  key <- paste("loss", rlang::hash(list(loss, spec$params)))
  translated <- derived(compiled, key, translate_loss(spec, loss, columns))
  spec$compiled$step_inputs$observe <- translated$step_inputs
  with_fields(spec, loss = translated$stage)
}

translate_loss <- function(spec, loss, columns) {
  model <- list(inputs = spec$model$inputs, functions = c(loss$functions, spec$model$functions))
  ctx <- new_context("loss", loss$code, model, spec$params, new_layout(character()))
  ctx$step_inputs <- spec$compiled$step_inputs$observe
  shown <- which(is_shown(columns))
  positions <- split(shown, variable_name(columns$label[shown]))
  shaped <- spec$compiled$contexts$init$layout$states
  scope <- list2env(lapply(replace(positions, names(shaped), shaped), read_columns, ctx = ctx), parent = emptyenv())
  value <- value_of(loss$code, scope, ctx)
  if (length(value) != 1L) stop_model(ctx, sprintf("this must give one number, not %d. Use `sum()`.", length(value)))
  if (graph_depends(ctx$graph, value, integer(), TRUE)) {
    stop_model(ctx, "a loss cannot draw. Put the draw in the model.")
  }
  list(stage = as_stage(ctx, value), step_inputs = ctx$step_inputs)
}
