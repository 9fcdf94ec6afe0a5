# The context of a translation, and the operations that it adds to its graph.
#
# A block is translated by running it on values whose elements are nodes of a graph. A value is an integer vector of
# nodes, so it keeps R's own names, dimensions and indexing; NA marks an element that is not yet set.
#
# Throughout R/model-*.R, `ctx` is the context: an environment with the state of one translation. `scope` is an
# environment of values by name. Keys that begin with a space are the translator's own, and cannot clash with a user's.

new_context <- function(name, code, model, params, layout = NULL) {
  ctx <- list2env(list(
    name = name,
    code = code,
    model = model,
    params = params,
    layout = layout,
    input_names = input_variables(model$inputs),
    graph = graph_new(),
    globals = new.env(parent = emptyenv()), # the parameters and inputs that have been read
    step_inputs = character(), # the keys of the step inputs, in order
    structural = character(), # the parameters that fix a size
    sites = 0L, # how many random numbers have been drawn
    draws = list(), # each draw that is not normal, with its distribution
    statements = list(), # each `~` with a scalar distribution
    gaussian = FALSE, # whether draws are replaced by normal ones with the same moments
    depth = 0L,
    passes = 0,
    in_loop = FALSE,
    calls = character(), # the user's functions that are being inlined
    statement = NULL, # the line that is being translated
    watch = NULL # a NaN to explain (see R/model-fault.R)
  ))
  ctx$zero <- constant(ctx, 0)
  ctx
}

# Stops with the block and line that are being translated.
stop_model <- function(ctx, ..., kind = "model") {
  problem <- c(...)
  place <- locate_statement(ctx)
  if (length(ctx$calls) > 0L) {
    innermost <- utils::tail(ctx$calls, 1L)
    place <- sprintf("%s, inside `%s()`", place, innermost)
  }
  heading <- sprintf("In %s: %s", place, problem[1L])
  statement <- ctx$statement
  line <- if (!is.null(statement)) paste0("  ", show_code(statement))
  stop_reckon(kind, heading, line, problem[-1L])
}

locate_statement <- function(ctx) {
  lines <- block_lines(ctx$code)
  is_current <- vapply(lines, rlang::is_reference, NA, ctx$statement)
  if (!any(is_current)) {
    return(ticked(ctx$name))
  }
  sprintf("`%s`, line %d", ctx$name, which(is_current)[1L])
}

with_shape <- function(ids, like) {
  if (is.null(attributes(like))) {
    return(ids)
  }
  dim(ids) <- dim(like)
  if (is.matrix(like)) {
    dimnames(ids) <- dimnames(like)
  } else {
    names(ids) <- names(like)
  }
  ids
}

# Comparisons are marked, since R does not read them as positions in an index.
as_truth <- function(ids) {
  attr(ids, "truth") <- TRUE
  ids
}

is_truth <- function(ids) !is.null(attr(ids, "truth"))

like_truth <- function(ids, like) {
  if (is_truth(like)) as_truth(ids) else ids
}

constant <- function(ctx, values) {
  ids <- graph_constants(ctx$graph, values)
  with_shape(ids, values)
}

# Adds one operation for each element of its operands, which are recycled as in R.
emit <- function(ctx, op, ..., tag = 0L) {
  operands <- list(...)
  sizes <- lengths(operands)
  if (any(sizes != 1L)) {
    check_conformable(ctx, operands, sizes)
  }
  ids <- graph_add(ctx$graph, op, operands, tag)
  if (max(ids) > limits$operations) {
    check_operations(ctx, max(ids))
  }
  for (operand in operands) {
    if (length(operand) == length(ids) && is.null(dim(ids))) {
      ids <- with_shape(ids, operand)
    }
  }
  ids
}

stop_empty <- function(ctx) stop_model(ctx, "a vector has no elements.")

check_conformable <- function(ctx, operands, sizes) {
  if (any(sizes == 0L)) stop_empty(ctx)
  if (any(max(sizes) %% sizes != 0L)) {
    shown <- listing(unique(sizes))
    stop_model(ctx, sprintf("vectors of length %s do not match.", shown))
  }
  matrices <- Filter(is.matrix, operands[sizes > 1L])
  shapes <- unique(lapply(matrices, dim))
  if (length(shapes) > 1L) {
    stop_model(ctx, "matrices of different shapes do not match.")
  }
}

# A random operation. Each element has its own site, which keys its stream of random numbers.
emit_random <- function(ctx, op, size, ...) {
  sites <- ctx$sites + seq_len(size) - 1L
  ctx$sites <- ctx$sites + size
  emit(ctx, op, ..., tag = sites)
}

# Values that change with each step or row but are the same for all particles.
step_input <- function(ctx, keys) {
  ctx$step_inputs <- union(ctx$step_inputs, keys)
  positions <- match(keys, ctx$step_inputs)
  emit(ctx, "step_input", tag = positions - 1L)
}

# Marks the scope of one of the package's own formulas.
internal_marker <- " internal"

# Translates one of the package's own formulas, in which each name of `...` is a value.
derive <- function(ctx, formula, ..., values = list(...)) {
  scope <- as.environment(values)
  scope[[internal_marker]] <- TRUE
  translate(formula, scope, ctx)
}

is_internal_scope <- function(scope) exists(internal_marker, envir = scope)

# Whether a scope is that of the block's own lines, and not of a user's function or of the package's formulas.
is_block_scope <- function(scope, ctx) {
  length(ctx$calls) == 0L && !is_internal_scope(scope)
}

# A node's level says how often its value changes: never (0), with the parameters, with the step (2), or between
# particles.
parameter_level <- 1L
particle_level <- 3L

varies_by_particle <- function(ctx, ids) {
  nodes <- graph_nodes(ctx$graph, ids)
  any(nodes$level == particle_level)
}

# The numbers behind a value that fixes the graph's shape. Any parameters in it are noted, as the block must be
# translated again when they change.
fixed_numbers <- function(ctx, ids, what) {
  nodes <- graph_nodes(ctx$graph, ids)
  if (any(nodes$level > parameter_level)) {
    stop_model(ctx, sprintf("%s must be fixed: it may use only numbers and parameters.", what))
  }
  if (any(nodes$level == parameter_level)) {
    ctx$structural <- union(ctx$structural, parameters_read(ctx, ids))
  }
  nodes$value
}

parameters_read <- function(ctx, ids) {
  sources <- needed_nodes(ctx$graph, ids)
  elements <- sources$tag[sources$op == "parameter"] + 1L
  params <- ctx$params
  owners <- rep(names(params), lengths(params))
  owners[elements]
}

fixed_whole <- function(ctx, ids, what, lowest = -Inf, single = TRUE) {
  values <- fixed_numbers(ctx, ids, what)
  is_whole <- is.finite(values) & values == round(values)
  has_right_length <- !single || length(values) == 1L
  if (!has_right_length || !all(is_whole & values >= lowest)) {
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

# Leaves out the translator's own keys.
user_names <- function(keys) keys[!startsWith(keys, " ")]
