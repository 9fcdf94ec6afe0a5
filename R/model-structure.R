# What the graphs say about a model's states.

# The nodes that a value may be, looking through branches.
alternatives <- function(ctx, id) {
  found <- integer()
  while (length(id) > 0L) {
    nodes <- graph_nodes(ctx$graph, id)
    branching <- nodes$op == "select"
    found <- c(found, id[!branching])
    id <- unique(c(nodes$operands[2:3, branching]))
  }
  unique(found)
}

# A column is an angle if either block leaves a wrapped draw in it. It is categorical if it can
# hold nothing but such draws and their levels.
column_kinds <- function(init, step, started, moved, roles) {
  kinds <- list(angle = logical(length(roles)), levels = integer(length(roles)))
  if (length(c(init$angles, step$angles, init$levels, step$levels)) == 0L) {
    return(kinds)
  }
  for (i in which(roles %in% c("state", "step report"))) {
    first <- if (roles[i] == "state") alternatives(init, started[i])
    later <- setdiff(alternatives(step, moved[i]), read_columns(step, i))
    kinds$angle[i] <- any(first %in% init$angles, later %in% step$angles)
    kinds$levels[i] <- category_count(list(init, step), list(first, later))
  }
  kinds
}

category_count <- function(contexts, alternatives) {
  counts <- integer()
  others <- numeric()
  for (k in seq_along(contexts)) {
    ctx <- contexts[[k]]
    drawn <- as.character(alternatives[[k]]) %in% names(ctx$levels)
    counts <- c(counts, ctx$levels[as.character(alternatives[[k]][drawn])])
    others <- c(others, literal_numbers(ctx, as.integer(alternatives[[k]][!drawn])) %||% NA)
  }
  count <- max(counts, 0L)
  if (all(others %in% seq_len(count))) count else 0L
}

# The columns that start at random and are never reached by fresh noise.
static_columns <- function(init, step, started, moved) {
  noisy <- logical(length(moved))
  random_start <- graph_depends(init$graph, started, integer(), TRUE)
  while (any(random_start & !noisy)) {
    seeds <- if (any(noisy)) read_columns(step, which(noisy)) else integer()
    reached <- graph_depends(step$graph, moved, seeds, TRUE)
    if (identical(reached, noisy)) {
      return(which(random_start & !noisy))
    }
    noisy <- reached
  }
  integer()
}

# What a stage draws: its number of `innovations`, whether it has `samplers` that need more than
# those, and whether it inverts `tails`.
stage_noise <- function(stage) {
  ops <- graph_nodes(stage$graph, graph_ancestry(stage$graph, stage$outputs))$op
  list(
    innovations = sum(ops %in% c("normal", "uniform")), samplers = any(startsWith(ops, "draw_")),
    tails = "quantile_between" %in% ops
  )
}

# Whether the Kalman filter gives the exact likelihood.
is_linear_gaussian <- function(compiled) {
  has_angles <- any(compiled$columns$angle, compiled$observed$angle)
  if (is.null(compiled$contexts) || !all(compiled$observed$drawable) || has_angles) {
    return(FALSE)
  }
  draws <- compiled$stages$forecast
  draws$outputs <- draws$outputs[c(TRUE, FALSE, FALSE)]
  states <- function(stage) {
    replace(stage, "outputs", list(stage$outputs[compiled$columns$role[seq_len(compiled$carried)] != "step report"]))
  }
  all(vapply(list(states(compiled$stages$init), states(compiled$stages$step), draws), FUN.VALUE = NA, function(stage) {
    nodes <- needed_nodes(stage$graph, stage$outputs)
    all(nodes$op[is_random_op(nodes$op)] == "normal") &&
      is_affine_in(stage, stage$outputs, nodes$id[nodes$op %in% c("state", "normal")])
  }))
}
