# Finds the constants of a model whose posterior, given a particle's path, stays in the family of their prior.
#
# A constant is one gamma or beta draw in `init`. The states that are functions of it alone, and that no step changes,
# are its `columns`. It is conjugate if it reaches the rest of the model only through the statements listed below.

# The priors that are members of a conjugate `family`, with that family's two parameters.
conjugate_priors <- list(
  gamma = list(family = "gamma", parameters = quote(c(shape, rate))),
  exponential = list(family = "gamma", parameters = quote(c(1, rate))),
  beta = list(family = "beta", parameters = quote(c(shape1, shape2))),
  uniform = list(family = "beta", parameters = quote(c(1, 1)), fixed = c(min = 0, max = 1))
)

# For each family, the distributions that it is conjugate to, and the one `argument` that may read the constant. Under a
# gamma prior that is a multiple of a `power` of the constant, and under a beta prior it is the constant or one less it.
# `gains` is what a value `x` adds to the two parameters, with the constant set to 1.
conjugate_likelihoods <- list(
  gamma = list(
    normal = list(argument = "sd", power = -1 / 2, gains = quote(c(0.5, ((x - mean) / sd)^2 / 2))),
    lognormal = list(argument = "sdlog", power = -1 / 2, gains = quote(c(0.5, ((log(x) - meanlog) / sdlog)^2 / 2))),
    poisson = list(argument = "lambda", power = 1, gains = quote(c(x, lambda))),
    exponential = list(argument = "rate", power = 1, gains = quote(c(1, rate * x))),
    gamma = list(argument = "rate", power = 1, gains = quote(c(shape, rate * x)))
  ),
  beta = list(
    bernoulli = list(argument = "prob", gains = quote(pick(prob, c(x, 1 - x), c(1 - x, x)))),
    binomial = list(argument = "prob", gains = quote(pick(prob, c(x, size - x), c(size - x, x))))
  )
)

# Each has its `family`, its `columns`, and the `node` of its draw in `init`.
candidate_constants <- function(compiled) {
  stage <- compiled$stages$init
  step <- compiled$stages$step
  moved <- graph_nodes(step$graph, step$outputs)
  is_unchanged <- moved$op == "state" & moved$tag + 1L == seq_along(step$outputs)
  is_state <- compiled$columns$role[seq_along(step$outputs)] == "state"
  priors <- Filter(function(statement) statement$name %in% names(conjugate_priors), compiled$statements$init)
  candidates <- lapply(statement_elements(priors), function(element) {
    prior <- conjugate_priors[[element$name]]
    ends <- graph_nodes(stage$graph, as.integer(element$args[names(prior$fixed)]))
    is_member <- all(ends$op == "constant" & ends$value == prior$fixed)
    columns <- which(is_unchanged & is_state & is_function_of(stage, element$node))
    if (is_member && length(columns) > 0L) {
      list(family = prior$family, columns = columns, node = element$node)
    }
  })
  candidates[lengths(candidates) > 0L]
}

constant_columns <- function(constants) gather(constants, function(constant) constant$columns)

# Whether each output of a stage is computed from one node, and otherwise only from parameters.
is_function_of <- function(stage, node) {
  ctx <- new_algebra("init")
  variable <- placeholders(ctx, 1L)
  outputs <- graph_import(ctx$graph, stage$graph, stage$outputs, node, variable)
  nodes <- needed_nodes(ctx$graph, outputs)
  step_inputs <- nodes$id[nodes$op == "step_input"]
  reads_others <- graph_depends(ctx$graph, outputs, step_inputs, or_random = TRUE)
  depends_on(ctx$graph, outputs, variable) & !reads_others
}

# One statement for each element of some vector statements.
statement_elements <- function(statements) {
  elements <- lapply(statements, function(statement) {
    lapply(seq_along(statement$node), function(i) {
      args <- vapply(statement$args, `[[`, 0L, i)
      list(name = statement$name, node = statement$node[i], x = statement$x[i], args = args)
    })
  })
  unlist(elements, recursive = FALSE)
}

# A block in a context of its own, in which a placeholder of `variables` stands for each constant. It has the stage's
# `outputs`, and the `statements` that they need. Each of those has the condition under which it is `live`.
open_conjugate_block <- function(block, compiled, constants) {
  ctx <- new_algebra(block)
  stage <- compiled$stages[[if (block == "observe") "score" else block]]
  init <- compiled$stages$init
  nodes <- pluck(constants, "node", 0L)
  columns <- constant_columns(constants)
  ctx$variables <- placeholders(ctx, length(constants))
  ctx$constant_values <- graph_import(ctx$graph, init$graph, init$outputs[columns], nodes, ctx$variables)
  if (block == "init") {
    replaced <- ctx$prior_draws <- import_stage(ctx, replace(stage, "outputs", list(nodes)))
    replacements <- ctx$variables
  } else {
    replaced <- read_columns(ctx, columns)
    replacements <- ctx$constant_values
  }
  import <- function(ids) {
    copies <- import_stage(ctx, replace(stage, "outputs", list(unname(ids))))
    stats::setNames(substituted(ctx, copies, replaced, replacements), names(ids))
  }
  ctx$outputs <- import(stage$outputs)

  statements <- statement_elements(compiled$statements[[block]])
  nodes <- pluck(statements, "node", 0L)
  # A draw with no spread may be the very node of an argument.
  is_own_node <- !vapply(statements, function(statement) statement$node %in% statement$args, NA)
  is_needed <- nodes %in% graph_ancestry(stage$graph, stage$outputs)
  statements <- lapply(statements[is_needed & is_own_node & !duplicated(nodes)], function(statement) {
    statement[c("node", "x", "args")] <- lapply(statement[c("node", "x", "args")], import)
    statement$is_drawn <- statement$node == statement$x
    statement
  })
  nodes <- pluck(statements, "node", 0L)
  live <- live_conditions(ctx, ctx$outputs, nodes)
  ctx$statements <- Map(function(statement, condition) c(statement, list(live = condition)), statements, live)
  is_drawn <- pluck(statements, "is_drawn", NA)
  ctx$drawn <- setdiff(nodes[is_drawn], ctx$variables)
  ctx$scored <- nodes[!is_drawn]
  ctx
}

# For each of some nodes, the condition under which a particle's outputs use its value. It fails in a branch that is
# not taken, and for the density of a datum that is missing.
live_conditions <- function(ctx, outputs, ids) {
  graph <- ctx$graph
  always <- constant(ctx, 1)
  live <- rep(ctx$zero, graph_size(graph))
  live[outputs + 1L] <- always
  both <- function(x, y) if (x == always) y else emit(ctx, "logical_and", x, y)
  either <- function(x, y) {
    if (x == ctx$zero || y == always) y else if (x %in% c(always, y)) x else emit(ctx, "logical_or", x, y)
  }
  nodes <- needed_nodes(graph, outputs)
  for (i in rev(which(depends_on(graph, nodes$id, ids)))) {
    operands <- nodes$operands[, i]
    operands <- operands[!is.na(operands)]
    conditions <- rep(live[nodes$id[i] + 1L], length(operands))
    if (nodes$op[i] %in% c("select", "require")) {
      fails <- emit(ctx, "logical_not", operands[1L])
      tests <- c(emit(ctx, "logical_not", fails), fails)
      for (k in seq_along(operands)[-1L]) conditions[k] <- both(conditions[k], tests[k - 1L])
    }
    for (k in seq_along(operands)) {
      live[operands[k] + 1L] <- either(live[operands[k] + 1L], conditions[k])
    }
  }
  live[ids + 1L]
}

# The same values with some `variables` replaced, except within the nodes that are `given`.
substituted_given <- function(ctx, ids, variables, values, given = ctx$drawn) {
  values <- rep_len(values, length(variables))
  substituted(ctx, ids, c(given, variables), c(given, values))
}

# Whether each node reads some `variables`, other than through the nodes that are `given`.
reads_given <- function(ctx, ids, variables, given = ctx$drawn) {
  blocked <- substituted(ctx, unname(ids), given, placeholders(ctx, length(given)))
  depends_on(ctx$graph, blocked, variables)
}

# How a node depends on a variable: the `form` that it takes for the particles `where` it does, and NULL if that is not
# one form. `rule(node, operand_forms)` gives an operation's form, or NULL; an operand that is free of it has NA.
dependence <- function(ctx, id, variable, rule) {
  if (id == variable) {
    return(list(form = 1, where = constant(ctx, 1)))
  }
  if (!reads_given(ctx, id, variable)) {
    return(list(form = NA_real_, where = ctx$zero))
  }
  node <- graph_nodes(ctx$graph, id)
  operands <- node$operands[!is.na(node$operands)]
  parts <- lapply(operands, dependence, ctx = ctx, variable = variable, rule = rule)
  if (any(lengths(parts) == 0L)) {
    return(NULL)
  }
  forms <- pluck(parts, "form", 0)
  places <- pluck(parts, "where", 0L)
  if (node$op %in% c("select", "require")) {
    form <- if (is.na(forms[1L])) unique(forms[!is.na(forms)])
    where <- if (node$op == "select") emit(ctx, "select", operands[1L], places[2L], places[3L]) else places[2L]
  } else {
    form <- rule(node$op, forms, graph_nodes(ctx$graph, operands))
    where <- unique(places[!is.na(forms)])
  }
  if (length(form) == 1L && length(where) == 1L) list(form = form, where = where)
}

# The form is the power of the variable to which a node is proportional.
power_rule <- function(op, forms, operands) {
  powers <- replace(forms, is.na(forms), 0)
  switch(op,
    abs = powers,
    sqrt = powers / 2,
    multiply = sum(powers),
    divide = powers[1L] - powers[2L],
    power = if (operands$op[2L] == "constant") powers[1L] * operands$value[2L]
  )
}

# The form is 1 for a node that is the variable or one less it.
complement_rule <- function(op, forms, operands) {
  if (op == "subtract" && operands$op[1L] == "constant" && operands$value[1L] == 1) 1
}

# What one statement adds to the parameters of a constant's posterior; NULL if it is not conjugate.
statement_gains <- function(statement, ctx, variable, family) {
  likelihood <- conjugate_likelihoods[[family]][[statement$name]]
  args <- statement$args
  readers <- names(args)[reads_given(ctx, args, variable)]
  if (!identical(readers, likelihood$argument)) {
    return(NULL)
  }
  rule <- if (family == "gamma") power_rule else complement_rule
  found <- dependence(ctx, args[[readers]], variable, rule)
  if (is.null(found) || found$form != (likelihood$power %||% 1)) {
    return(NULL)
  }
  args[readers] <- substituted_given(ctx, args[[readers]], variable, constant(ctx, 1))
  gains <- derive(ctx, likelihood$gains, values = c(as.list(args), list(x = statement$x)))
  # An impossible value, or one with no spread, says nothing of the constant.
  derive(
    ctx,
    quote(pick(live, pick(where, pick(min(gains) >= 0 & sum(gains) < Inf, gains, 0), 0), 0)),
    live = statement$live,
    where = found$where,
    gains = gains
  )
}

# What a block's `drawn` and `scored` values add to the parameters of constant `k`; NULL if it is not conjugate.
block_gains <- function(ctx, k, constants, compiled) {
  variable <- ctx$variables[k]
  # A constant's own columns, and what `observe` reports, are worked out afresh from each draw of it.
  outputs <- ctx$outputs
  if (ctx$name == "observe") {
    leaks <- reads_given(ctx, outputs[1L], variable, c(ctx$drawn, ctx$scored))
    carried <- outputs[-1L][compiled$rewritten <= compiled$carried]
  } else {
    leaks <- FALSE
    carried <- outputs[-constants[[k]]$columns]
  }
  if (leaks || any(reads_given(ctx, carried, variable))) {
    return(NULL)
  }
  uses <- Filter(function(statement) any(reads_given(ctx, statement$args, variable)), ctx$statements)
  gains <- lapply(uses, statement_gains, ctx, variable, constants[[k]]$family)
  if (any(lengths(gains) == 0L)) {
    return(NULL)
  }
  gains <- matrix(as.integer(unlist(gains)), nrow = 2L)
  is_drawn <- pluck(uses, "is_drawn", NA)
  sum_over <- function(chosen) c(total_of(ctx, gains[1L, chosen]), total_of(ctx, gains[2L, chosen]))
  list(drawn = sum_over(is_drawn), scored = sum_over(!is_drawn), uses = length(uses))
}

open_conjugate_blocks <- function(compiled, constants) {
  blocks <- c(init = "init", step = "step", observe = "observe")
  lapply(blocks, open_conjugate_block, compiled, constants)
}

# The statement of `init` that draws constant `k`.
prior_statement <- function(init, k) {
  Find(function(statement) statement$node == init$variables[k], init$statements)
}

# The constants that can be integrated out together. Where one's posterior reads another, only the later is taken: in a
# hierarchy that is the lower level, which has more of them.
conjugate_constants <- function(compiled) {
  candidates <- candidate_constants(compiled)
  if (length(candidates) == 0L) {
    return(list())
  }
  blocks <- open_conjugate_blocks(compiled, candidates)
  chosen <- integer()
  read_by_chosen <- integer()
  for (k in rev(seq_along(candidates))) {
    gains <- lapply(blocks, block_gains, k, candidates, compiled)
    is_conjugate <- all(lengths(gains) > 0L) && sum(pluck(gains, "uses", 0L)) > 0L
    if (!is_conjugate || is.null(prior_statement(blocks$init, k)) || k %in% read_by_chosen) next
    read <- unlist(Map(constants_read, blocks, gains))
    if (any(read %in% c(chosen, k))) next
    chosen <- c(k, chosen)
    read_by_chosen <- c(read_by_chosen, read)
  }
  candidates[chosen]
}

constants_read <- function(ctx, gains) {
  nodes <- c(gains$drawn, gains$scored)
  which(vapply(ctx$variables, function(variable) any(reads_given(ctx, nodes, variable)), NA))
}
