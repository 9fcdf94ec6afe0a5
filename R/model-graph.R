# A block is translated by running it on values whose elements are nodes of a graph: integer
# vectors, which keep R's own names, dimensions and indexing. `ctx` is the state of one translation.

new_context <- function(name, code, model, params, layout = NULL) {
  ctx <- list2env(list(
    name = name, code = code, model = model, params = params, layout = layout, graph = graph_new(),
    globals = new.env(parent = emptyenv()), step_inputs = character(), structural = character(),
    sites = 0L, depth = 0L, passes = 0, calls = character(), statement = NULL, watch = NULL,
    in_loop = FALSE, gaussian = FALSE, draws = list()
  ))
  ctx$zero <- constant(ctx, 0)
  ctx
}

# Stops with the block and line that are being translated.
stop_model <- function(ctx, ..., kind = "model") {
  problem <- c(...)
  inside <- if (length(ctx$calls) > 0L) sprintf(", inside `%s()`", ctx$calls[length(ctx$calls)])
  stop_reckon(
    kind, paste0("In ", locate_statement(ctx), inside, ": ", problem[1L]),
    if (!is.null(ctx$statement)) paste0("  ", show_code(ctx$statement)), problem[-1L]
  )
}

locate_statement <- function(ctx) {
  lines <- block_lines(ctx$code)
  line <- which(vapply(lines, rlang::is_reference, NA, ctx$statement))
  if (length(line) == 0L) ticked(ctx$name) else sprintf("`%s`, line %d", ctx$name, line[1L])
}

# The statements of a block in reading order, with those inside its branches and loops.
block_lines <- function(code) {
  if (!is.call(code)) {
    return(list())
  }
  parts <- Filter(Negate(rlang::is_missing), as.list(code)[-1L])
  if (rlang::is_call(code, "{")) {
    return(do.call(c, lapply(parts, function(line) c(list(line), block_lines(line))), quote = TRUE))
  }
  if (rlang::is_call(code, c("if", "for"))) do.call(c, lapply(parts, block_lines), quote = TRUE)
}

with_shape <- function(ids, like) {
  if (!is.null(attributes(like))) {
    dim(ids) <- dim(like)
    if (is.matrix(like)) dimnames(ids) <- dimnames(like) else names(ids) <- names(like)
  }
  ids
}

# Comparisons are marked, since R would not read them as numbers in an index.
as_truth <- function(ids) {
  attr(ids, "truth") <- TRUE
  ids
}

is_truth <- function(ids) !is.null(attr(ids, "truth"))

constant <- function(ctx, values) with_shape(graph_constants(ctx$graph, values), values)

# Adds one operation for each element of its operands, which are recycled as in R.
emit <- function(ctx, op, ..., tag = 0L) {
  operands <- list(...)
  sizes <- lengths(operands)
  if (any(sizes != 1L)) check_conformable(ctx, operands, sizes)
  ids <- graph_add(ctx$graph, op, operands, tag)
  if (max(ids) > limits$operations) check_operations(ctx, max(ids))
  for (operand in operands) {
    if (length(operand) == length(ids) && is.null(dim(ids))) ids <- with_shape(ids, operand)
  }
  ids
}

check_conformable <- function(ctx, operands, sizes) {
  if (any(sizes == 0L)) stop_model(ctx, "a vector has no elements.")
  if (any(max(sizes) %% sizes != 0L)) {
    stop_model(ctx, sprintf("vectors of length %s do not match.", listing(unique(sizes))))
  }
  if (length(unique(lapply(Filter(is.matrix, operands[sizes > 1L]), dim))) > 1L) {
    stop_model(ctx, "matrices of different shapes do not match.")
  }
}

# A random operation, each element with its own site and so its own stream.
emit_random <- function(ctx, op, size, ...) {
  sites <- ctx$sites + seq_len(size) - 1L
  ctx$sites <- ctx$sites + size
  emit(ctx, op, ..., tag = sites)
}

# Values that change with each step or row but are the same for all particles.
step_input <- function(ctx, keys) {
  ctx$step_inputs <- union(ctx$step_inputs, keys)
  emit(ctx, "step_input", tag = match(keys, ctx$step_inputs) - 1L)
}

# Translates one of the package's own formulas, in which each name of `...` is a value.
derive <- function(ctx, formula, ..., values = list(...)) {
  scope <- as.environment(values)
  scope[[internal_marker]] <- TRUE
  translate(formula, scope, ctx)
}

internal_marker <- " internal"

# The level of a node that differs between particles.
particle_level <- 3L

# The numbers behind a value that fixes the graph's shape. Any parameters in it are noted, as the
# block must be translated again when they change.
fixed_numbers <- function(ctx, ids, what) {
  nodes <- graph_nodes(ctx$graph, ids)
  if (any(nodes$level > 1L)) {
    stop_model(ctx, sprintf("%s must be fixed: it may use only numbers and parameters.", what))
  }
  if (any(nodes$level == 1L)) {
    sources <- graph_nodes(ctx$graph, graph_ancestry(ctx$graph, ids))
    owners <- rep(names(ctx$params), lengths(ctx$params))
    ctx$structural <- union(ctx$structural, owners[sources$tag[sources$op == "parameter"] + 1L])
  }
  nodes$value
}

fixed_whole <- function(ctx, ids, what, lowest = -Inf, single = TRUE) {
  values <- fixed_numbers(ctx, ids, what)
  legal <- is.finite(values) & values == round(values) & values >= lowest
  if ((single && length(values) != 1L) || !all(legal)) {
    bound <- if (lowest > -Inf) sprintf(" of at least %d", lowest) else ""
    stop_model(ctx, sprintf("%s must be a whole number%s.", what, bound))
  }
  values
}

# The numbers behind a value that is made of numbers alone; otherwise NULL.
literal_numbers <- function(ctx, ids) {
  nodes <- graph_nodes(ctx$graph, ids)
  if (all(nodes$op == "constant")) nodes$value
}

# Names the elements of a value as results show them: x, x[2] or x[1,2].
element_labels <- function(name, value) {
  if (length(value) == 1L) {
    name
  } else if (is.matrix(value) && min(dim(value)) > 1L) {
    sprintf("%s[%d,%d]", name, row(value), col(value))
  } else {
    sprintf("%s[%d]", name, seq_along(value))
  }
}

variable_name <- function(label) sub("\\[[0-9,]+\\]$", "", label)
