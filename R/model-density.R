# The density of the states after a block, given those before it. It is found by solving the block for its draws, one
# state at a time; what is left over must be linear in normal noise.
#
# An equation says that a `node` of the block equals a `target`. It stands for a `column`, and carries the
# `log_jacobians` of the operations that have been undone to reach it.

# A state that the others fix must be this near the value that they give, relative to its size.
fixed_state_tolerance <- 1e-10

# Gives a `stage` of the states before the block and then those after it, which start at column `after`; and for each
# scored column whether it is `whole` or `fixed` by the others. NULL if there is no such density, or none that can be
# found.
block_density <- function(compiled, block, after = compiled$carried) {
  if (is.null(compiled$contexts)) {
    return(NULL)
  }
  key <- paste("density", block, after)
  derived(compiled, key, find_block_density(compiled, block, after))
}

find_block_density <- function(compiled, block, after) {
  ctx <- compiled$contexts[[block]]
  scored <- which(compiled$columns$role %in% c("state", "lag"))
  outputs <- compiled$stages[[block]]$outputs[scored]
  targets <- read_columns(ctx, after + scored)
  solver <- solve_block(ctx, outputs, targets)
  if (is.null(solver)) {
    return(NULL)
  }
  density <- total_of(ctx, solver$terms)
  density <- finite_or(ctx, density, constant(ctx, -Inf))
  list(
    stage = as_stage(ctx, density, "the density"),
    whole = solver$whole,
    fixed = solver$fixed
  )
}

new_solver <- function(ctx, size) {
  list2env(list(
    ctx = ctx,
    known = integer(), # the nodes that have been solved for
    values = integer(), # what they equal
    terms = integer(), # of the log density
    solved_draws = integer(), # the known nodes that are draws with a density of their own
    whole = logical(size),
    fixed = logical(size)
  ))
}

# Gives the solver, or NULL if some randomness is not accounted for.
solve_block <- function(ctx, outputs, targets) {
  solver <- new_solver(ctx, length(outputs))
  equations <- lapply(seq_along(outputs), function(i) {
    list(
      node = outputs[i],
      target = targets[i],
      column = i,
      log_jacobians = integer()
    )
  })
  # Solving one equation may open the way for another.
  repeat {
    count <- length(equations)
    equations <- lapply(equations, solve_equation, solver)
    equations <- equations[lengths(equations) > 0L]
    if (length(equations) == count) break
  }
  if (length(equations) > 0L && !solve_jointly(solver, equations)) {
    return(NULL)
  }
  terms <- c(solver$terms, draw_terms(ctx, solver$solved_draws))
  solver$terms <- known_value(solver, terms)
  if (any(is_random(ctx$graph, solver$terms))) {
    return(NULL)
  }
  solver
}

known_value <- function(solver, ids) {
  substituted(solver$ctx, as.integer(ids), solver$known, solver$values)
}

is_known <- function(solver, ids) {
  values <- known_value(solver, ids)
  !is_random(solver$ctx$graph, values)
}

add_solution <- function(solver, nodes, values, terms) {
  solver$known <- c(solver$known, nodes)
  solver$values <- c(solver$values, values)
  solver$terms <- c(solver$terms, terms)
}

# Gives NULL once the equation is solved, and otherwise its simplest form so far.
solve_equation <- function(equation, solver) {
  if (is_known(solver, equation$node)) {
    add_constraint(solver, equation)
    return(NULL)
  }
  while (!solve_for_draw(solver, equation)) {
    simpler <- undo_operation(solver, equation)
    if (is.null(simpler)) {
      return(equation)
    }
    equation <- simpler
  }
  NULL
}

# A state with no randomness of its own has density 0 away from the value that the others give it.
add_constraint <- function(solver, equation) {
  solver$fixed[equation$column] <- TRUE
  term <- derive(
    solver$ctx,
    bquote(pick(abs(x - y) <= .(fixed_state_tolerance) * abs(x), 0, -Inf)),
    x = equation$target,
    y = known_value(solver, equation$node)
  )
  solver$terms <- c(solver$terms, term)
}

# Solves the equation if its node is a draw or normal noise, and says whether it was.
solve_for_draw <- function(solver, equation) {
  ctx <- solver$ctx
  node <- equation$node
  target <- equation$target
  terms <- equation$log_jacobians
  draw <- Find(function(draw) node %in% draw$value, ctx$draws)
  if (!is.null(draw)) {
    is_whole <- draw$distribution$support != "real"
    solver$solved_draws <- c(solver$solved_draws, node)
    solver$whole[equation$column] <- is_whole
    # A probability needs no Jacobian.
    if (is_whole) terms <- NULL
  } else if (graph_nodes(ctx$graph, node)$op == "normal") {
    density <- derive(ctx, quote(log_normal(z, 0, 1)), z = target)
    terms <- c(terms, density)
  } else {
    return(FALSE)
  }
  add_solution(solver, node, target, terms)
  TRUE
}

# For y = op(x, k) and then for y = op(k, x), with k known: x, and the logarithm of its slope in y unless that is 0.
inverse_operations <- list(
  add = alist(y - k, y - k),
  subtract = alist(y + k, k - y),
  negate = alist(-y),
  multiply = alist(
    c(y * (1 / k), -log(abs(k))),
    c(y * (1 / k), -log(abs(k)))
  ),
  divide = alist(
    c(y * k, log(abs(k))),
    c(k / y, log(abs(k / y^2)))
  ),
  exp = alist(c(log(y), -log(y)))
)

# The equation for the one unknown operand of its node; NULL if there are two, or the operation has no inverse here.
undo_operation <- function(solver, equation) {
  ctx <- solver$ctx
  node <- graph_nodes(ctx$graph, equation$node)
  formulas <- inverse_operations[[node$op]]
  if (is.null(formulas)) {
    return(NULL)
  }
  operands <- node$operands
  operands <- operands[!is.na(operands)]
  unknown <- which(!is_known(solver, operands))
  if (length(unknown) != 1L) {
    return(NULL)
  }
  other <- known_value(solver, operands[-unknown])
  inverse <- derive(ctx, formulas[[unknown]], y = equation$target, k = other)
  equation$node <- operands[unknown]
  equation$target <- inverse[1L]
  equation$log_jacobians <- c(equation$log_jacobians, inverse[-1L])
  equation
}

# Solves the equations as one multivariate normal if they are affine in normal noise, and says whether they were.
solve_jointly <- function(solver, equations) {
  ctx <- solver$ctx
  nodes <- pluck(equations, "node", 0L)
  targets <- pluck(equations, "target", 0L)
  values <- known_value(solver, nodes)
  sources <- needed_nodes(ctx$graph, values)
  random <- is_random_op(sources$op)
  noise <- sources$id[random]
  is_normal <- all(sources$op[random] == "normal")
  if (!is_normal || !is_affine_in(ctx, values, noise)) {
    return(FALSE)
  }
  slopes <- jacobian(ctx, values, noise)
  mean <- substituted(ctx, values, noise, ctx$zero)
  cov <- times(ctx, slopes, t(slopes))
  seen <- ones(ctx, length(values))
  normal <- condition_mvnormal(ctx, mean, cov, targets, seen)
  columns <- pluck(equations, "column", 0L)
  solver$fixed[columns] <- length(noise) < length(values)
  log_jacobians <- unlist(lapply(equations, `[[`, "log_jacobians"))
  add_solution(solver, nodes, targets, c(normal$score, log_jacobians))
  TRUE
}

# The log densities of the draws that were solved for, in terms of their own nodes.
draw_terms <- function(ctx, solved) {
  terms <- lapply(ctx$draws, function(draw) {
    value <- draw$value
    distribution <- draw$distribution
    is_solved <- value %in% solved
    if (!any(is_solved)) {
      return(NULL)
    }
    if (is.null(distribution$condition)) {
      return(distribution$log_density(value)[is_solved])
    }
    seen <- ones(ctx, length(value))
    distribution$condition(value, seen)$score
  })
  unlist(terms)
}
