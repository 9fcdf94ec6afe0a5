# Losses and constraints are expressions in a row's states, inputs and observed variables. Together they make a stage
# of costs, whose outputs are the loss, the terminal loss, and for each constraint a margin that is positive where it
# is broken.

plain_expression <- function(code) list(code = code, functions = list())

variable_code <- function(label) {
  name <- variable_name(label)
  if (name == label) {
    return(as.symbol(name))
  }
  inside <- substring(label, nchar(name) + 2L, nchar(label) - 1L)
  indices <- as.double(strsplit(inside, ",")[[1L]])
  as.call(c(as.symbol("["), as.symbol(name), as.list(indices)))
}

# Joins expressions by an operator.
joined_code <- function(terms, operator) {
  Reduce(function(x, y) call(operator, x, y), terms)
}

# The squared distance of some inputs from their targets.
distance_code <- function(target, columns) {
  angles <- columns$label[columns$angle]
  squared_distance <- function(input, label) {
    gap <- call("-", variable_code(label), variable_code(input))
    if (label %in% angles) {
      bquote(atan2(sin(.(gap)), cos(.(gap)))^2)
    } else {
      bquote((.(gap))^2)
    }
  }
  joined_code(Map(squared_distance, names(target), target), "+")
}

policy_loss <- function(policy, columns) {
  if (policy$kind == "within") {
    distance <- distance_code(policy$target, columns)
    return(plain_expression(call(">", distance, policy$radius^2)))
  }
  if (policy$kind == "below") {
    exceeds <- function(label, limit) call(">", variable_code(label), limit)
    breaches <- Map(exceeds, names(policy$limit), policy$limit)
    return(plain_expression(joined_code(breaches, "|")))
  }
  policy$loss
}

# Adds the stage of costs, as `loss`, to a specification that draws its observed variables.
with_costs <- function(spec, loss, terminal = NULL, constraints = NULL) {
  key <- paste("costs", rlang::hash(list(loss, terminal, constraints, spec$params)))
  translated <- derived(spec$compiled, key, translate_costs(spec, loss, terminal, constraints))
  spec$compiled$step_inputs$observe <- translated$step_inputs
  with_fields(spec, loss = translated$stage)
}

translate_costs <- function(spec, loss, terminal, constraints) {
  model <- unclass(spec$model)
  ctx <- new_context("loss", loss$code, model, spec$params, new_layout(character()))
  ctx$step_inputs <- spec$compiled$step_inputs$observe
  variables <- lapply(cost_variables(spec), read_columns, ctx = ctx)
  translate_part <- function(name, part) {
    ctx$name <- name
    ctx$code <- part$code
    ctx$model$functions <- c(part$functions, model$functions)
    value <- value_of(part$code, list2env(variables, parent = emptyenv()), ctx)
    if (any(graph_depends(ctx$graph, value, integer(), TRUE))) {
      stop_model(ctx, "this cannot draw. Put the draw in the model.")
    }
    value
  }
  translate_number <- function(name, part) {
    value <- translate_part(name, part)
    if (length(value) != 1L) {
      stop_model(ctx, sprintf("this must give one number, not %d. Use `sum()`.", length(value)))
    }
    value
  }
  outputs <- c(translate_number("loss", loss), ctx$zero)
  if (is.list(terminal)) outputs[2L] <- translate_number("terminal", terminal)
  for (constraint in constraints) {
    conditions <- translate_part("constraints", constraint)
    outputs <- c(outputs, gather(conditions, function(id) margins_of(ctx, id)))
  }
  list(stage = as_stage(ctx, outputs, "loss"), step_inputs = ctx$step_inputs)
}

# The columns of each variable, in its own shape where that is known.
cost_variables <- function(spec) {
  shown <- which(is_shown(spec$columns))
  positions <- split(shown, variable_name(spec$columns$label[shown]))
  shaped <- (spec$compiled$flow %||% spec$compiled$contexts$init)$layout$states
  replace(positions, names(shaped), shaped)
}

# A strict inequality differs from the other only for whole numbers, which this tells apart.
strict_margin <- 1e-9

# The margins of one condition. Those that `&` joins, and the two sides of an `abs()`, are each a constraint.
margins_of <- function(ctx, id) {
  node <- graph_nodes(ctx$graph, id)
  operands <- node$operands[1:2]
  if (node$op == "logical_and") {
    return(gather(operands, function(operand) margins_of(ctx, operand)))
  }
  if (node$op == "logical_or") {
    worst <- lapply(operands, function(operand) reduce_all(ctx, "max", margins_of(ctx, operand)))
    return(emit(ctx, "min", worst[[1L]], worst[[2L]]))
  }
  comparisons <- c("less", "less_equal")
  if (node$op %in% comparisons) {
    return(inequality_margins(ctx, operands[1L], operands[2L], is_strict = node$op == "less"))
  }
  negated <- if (node$op == "logical_not") graph_nodes(ctx$graph, operands[1L])
  if (isTRUE(negated$op %in% comparisons)) {
    sides <- negated$operands
    return(inequality_margins(ctx, sides[2L], sides[1L], is_strict = negated$op == "less_equal"))
  }
  is_fixed_truth <- node$op == "constant" && node$value %in% 0:1
  if (!node$op %in% c("equal", "logical_not") && !is_fixed_truth) {
    stop_model(ctx, "a constraint must be a condition, such as `x <= 1`.")
  }
  emit(ctx, "subtract", constant(ctx, 0.5), id)
}

inequality_margins <- function(ctx, smaller, larger, is_strict) {
  margins <- emit(ctx, "subtract", signed_values(ctx, smaller), larger)
  if (is_strict) emit(ctx, "add", margins, constant(ctx, strict_margin)) else margins
}

# Values whose largest is this one.
signed_values <- function(ctx, id) {
  node <- graph_nodes(ctx$graph, id)
  operands <- node$operands
  switch(node$op,
    abs = c(operands[1L], emit(ctx, "negate", operands[1L])),
    max = c(signed_values(ctx, operands[1L]), signed_values(ctx, operands[2L])),
    id
  )
}
