# The density of the states after a block, given those before it. It is found by solving the block
# for its draws, one state at a time; what is left over must be linear in normal innovations.

# Gives a `stage` of the states before the block and then those after it, which start at column
# `after`; and for each scored column whether it is `whole` or `fixed` by the others. NULL if there
# is no such density, or none that can be found.
block_density <- function(compiled, block, after = compiled$carried) {
  if (is.null(compiled$contexts)) {
    return(NULL)
  }
  derived(compiled, paste("density", block, after), {
    scored <- which(compiled$columns$role %in% c("state", "lag"))
    ctx <- compiled$contexts[[block]]
    solution <- solve_block(
      ctx, compiled$stages[[block]]$outputs[scored], emit(ctx, "state", tag = after + scored - 1L)
    )
    if (!is.null(solution)) {
      density <- finite_or(ctx, total_of(ctx, solution$terms), constant(ctx, -Inf))
      list(stage = as_stage(ctx, density, "the density"), whole = solution$whole, fixed = solution$fixed)
    }
  })
}

# A solver holds the nodes that are known, `from`, with their values `to`.
solve_block <- function(ctx, outputs, targets) {
  solver <- list2env(list(
    ctx = ctx, from = integer(), to = integer(), terms = integer(), cut = integer(),
    whole = logical(length(outputs)), fixed = logical(length(outputs))
  ))
  open <- lapply(
    seq_along(outputs), function(i) list(node = outputs[i], target = targets[i], column = i, logs = integer())
  )
  repeat {
    left <- Filter(Negate(is.null), lapply(open, solve_output, solver = solver))
    if (length(left) == length(open)) break
    open <- left
  }
  if (length(left) > 0L && !solve_jointly(solver, left)) {
    return(NULL)
  }
  solver$terms <- known_value(solver, c(solver$terms, draw_terms(ctx, solver$cut)))
  if (!any(graph_depends(ctx$graph, solver$terms, integer(), TRUE))) solver
}

known_value <- function(solver, ids) substituted(solver$ctx, as.integer(ids), solver$from, solver$to)

is_known <- function(solver, ids) !graph_depends(solver$ctx$graph, known_value(solver, ids), integer(), TRUE)

learn <- function(solver, nodes, values, terms = NULL) {
  solver$from <- c(solver$from, nodes)
  solver$to <- c(solver$to, values)
  solver$terms <- c(solver$terms, terms)
  NULL
}

# Gives NULL once the output is accounted for, and otherwise how far it was taken apart.
solve_output <- function(output, solver) {
  ctx <- solver$ctx
  if (is_known(solver, output$node)) {
    solver$fixed[output$column] <- TRUE
    return(learn(solver, NULL, NULL, derive(
      ctx, quote(pick(abs(x - y) <= 1e-10 * abs(x), 0, -Inf)), x = output$target, y = known_value(solver, output$node)
    )))
  }
  repeat {
    draw <- Find(function(draw) output$node %in% draw$value, ctx$draws)
    if (!is.null(draw)) {
      solver$cut <- c(solver$cut, output$node)
      solver$whole[output$column] <- draw$distribution$support != "real"
      return(learn(solver, output$node, output$target, if (draw$distribution$support == "real") output$logs))
    }
    node <- graph_nodes(ctx$graph, output$node)
    if (node$op == "normal") {
      density <- derive(ctx, quote(log_normal(z, 0, 1)), z = output$target)
      return(learn(solver, output$node, output$target, c(output$logs, density)))
    }
    inner <- invert_node(solver, node, output)
    if (is.null(inner)) {
      return(output)
    }
    output <- inner
  }
}

# For y = op(x, k) or op(k, x), with k known: x, and the logarithm of its slope in y.
inverses <- list(
  add = alist(y - k, y - k), subtract = alist(y + k, k - y), negate = alist(-y),
  multiply = alist(c(y * (1 / k), -log(abs(k))), c(y * (1 / k), -log(abs(k)))),
  divide = alist(c(y * k, log(abs(k))), c(k / y, log(abs(k / y^2)))), exp = alist(c(log(y), -log(y)))
)

invert_node <- function(solver, node, output) {
  operands <- node$operands[!is.na(node$operands)]
  unknown <- if (node$op %in% names(inverses)) which(!is_known(solver, operands))
  if (length(unknown) != 1L) {
    return(NULL)
  }
  known <- if (length(operands) > 1L) known_value(solver, operands[-unknown]) else solver$ctx$zero
  inverse <- derive(solver$ctx, inverses[[node$op]][[unknown]], y = output$target, k = known)
  list(node = operands[unknown], target = inverse[1L], column = output$column, logs = c(output$logs, inverse[-1L]))
}

solve_jointly <- function(solver, outputs) {
  ctx <- solver$ctx
  nodes <- pluck(outputs, "node", 0L)
  targets <- pluck(outputs, "target", 0L)
  values <- known_value(solver, nodes)
  needed <- needed_nodes(ctx$graph, values)
  noises <- needed$id[is_random_op(needed$op)]
  if (!all(needed$op[is_random_op(needed$op)] == "normal") || !is_affine_in(ctx, values, noises)) {
    return(FALSE)
  }
  slopes <- jacobian(ctx, values, noises)
  seen <- constant(ctx, rep(1, length(values)))
  normal <- condition_mvnormal(
    ctx, substituted(ctx, values, noises, ctx$zero), times(ctx, slopes, t(slopes)), targets, seen
  )
  solver$fixed[pluck(outputs, "column", 0L)] <- length(noises) < length(values)
  learn(solver, nodes, targets, c(normal$score, unlist(lapply(outputs, `[[`, "logs"))))
  TRUE
}

# The log densities of the draws that were solved for, in terms of their own nodes.
draw_terms <- function(ctx, cut) {
  unlist(lapply(Filter(function(draw) any(draw$value %in% cut), ctx$draws), function(draw) {
    if (is.null(draw$distribution$condition)) {
      return(draw$distribution$log_density(draw$value)[draw$value %in% cut])
    }
    draw$distribution$condition(draw$value, constant(ctx, rep(1, length(draw$value))))$score
  }))
}
