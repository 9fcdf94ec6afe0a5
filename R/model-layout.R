# Which column of the particles holds what: the states, then any lags and reported temporaries. One layout is shared
# by the blocks of a model, which add to it. Positions count from 1.

new_layout <- function(observed_names) {
  list2env(list(
    observed_names = observed_names,
    labels = character(), # of every column
    states = list(), # the positions of each state, in its shape
    lags = list(), # for each lagged variable, a list of the positions of each lag
    observed_starts = list() # the values that `init` gives to the lags of observed variables
  ))
}

# Adds a column for each element of a value, and gives their positions in its shape.
add_variable <- function(ctx, name, value, label_format = "%s") {
  check_columns(ctx, length(value))
  layout <- ctx$layout
  positions <- length(layout$labels) + seq_along(value)
  labels <- sprintf(label_format, element_labels(name, value))
  layout$labels <- c(layout$labels, labels)
  with_shape(positions, value)
}

read_columns <- function(ctx, positions) {
  ids <- emit(ctx, "state", tag = positions - 1L)
  with_shape(ids, positions)
}

# The columns that hold a variable from `k` steps or rows ago, adding any that are needed.
lag_columns <- function(ctx, name, k, shape) {
  lags <- ctx$layout$lags[[name]]
  missing_lags <- as.double(k - length(lags))
  check_columns(ctx, missing_lags * length(shape))
  while (length(lags) < k) {
    lag <- length(lags) + 1L
    label_format <- sprintf("prev(%%s, %d)", lag)
    lags[[lag]] <- add_variable(ctx, name, shape, label_format)
  }
  ctx$layout$lags[[name]] <- lags
  lags[[k]]
}

# Under this key, `prev(x[i])` keeps the whole of `prev(x)` while it is indexed.
lagged_key <- " lagged"

translate_prev <- function(expr, scope, ctx) {
  args <- match_arguments(expr, list(x = needed, k = 1), ctx)
  if (ctx$name == "init" || length(ctx$calls) > 0L) {
    stop_model(ctx, "`prev()` belongs in the lines of `step`, `flow` or `observe`.")
  }
  code <- args$x
  is_indexed <- is_indexing(code)
  name <- lagged_name(if (is_indexed) code[[2L]] else code, ctx)
  lag <- value_of(args$k, scope, ctx)
  k <- fixed_whole(ctx, lag, "the lag", lowest = 1L)
  value <- read_lag(ctx, name, k)
  if (!is_indexed) {
    return(value)
  }
  inner <- new.env(parent = scope)
  inner[[lagged_key]] <- value
  code[[2L]] <- as.symbol(lagged_key)
  translate(code, inner, ctx)
}

lagged_name <- function(code, ctx) {
  name <- if (is.symbol(code)) as.character(code) else show_code(code)
  layout <- ctx$layout
  known <- c(names(layout$states), layout$observed_names, ctx$input_names)
  if (!name %in% known) {
    stop_model(
      ctx,
      sprintf("`prev()` takes a state, an input or an observed variable, not `%s`.", name),
      suggest_name(name, known)
    )
  }
  name
}

read_lag <- function(ctx, name, k) {
  if (name %in% ctx$input_names) {
    return(read_input_lag(ctx, name, k))
  }
  layout <- ctx$layout
  shape <- layout$states[[name]]
  if (is.null(shape)) {
    shape <- layout$observed_starts[[name]] %||% layout$observed_shapes[[name]] %||% 0L
  } else if (ctx$name != "observe") {
    # Within a step, the state itself is still the value of one step ago.
    k <- k - 1L
  }
  if (k == 0L) {
    return(ctx$entry[[name]])
  }
  positions <- lag_columns(ctx, name, k, shape)
  read_columns(ctx, positions)
}

# Moves the lags of the variables in `latest` back by one, and puts those values in the first.
shift_lags <- function(ctx, outputs, latest) {
  lags <- ctx$layout$lags
  for (name in intersect(names(lags), names(latest))) {
    newer <- latest[[name]]
    for (columns in lags[[name]]) {
      outputs[columns] <- newer
      newer <- read_columns(ctx, columns)
    }
  }
  outputs
}
