# Which column of the cloud holds what: the states, then any lags and reported temporaries.

new_layout <- function(observed_names) {
  list2env(list(
    observed_names = observed_names, labels = character(), states = list(), lags = list(),
    observed_starts = list()
  ))
}

# Gives the positions, from 1, of new columns, in the shape of `value`.
add_columns <- function(ctx, labels, value) {
  layout <- ctx$layout
  check_columns(ctx, length(value))
  positions <- length(layout$labels) + seq_along(labels)
  layout$labels <- c(layout$labels, labels)
  with_shape(positions, value)
}

read_columns <- function(ctx, positions) {
  with_shape(emit(ctx, "state", tag = positions - 1L), positions)
}

# The columns that hold a variable from `k` steps or rows ago, adding any that are needed.
lag_columns <- function(ctx, name, k, shape) {
  lags <- ctx$layout$lags[[name]]
  check_columns(ctx, (k - length(lags)) * as.double(length(shape)))
  while (length(lags) < k) {
    labels <- sprintf("prev(%s, %d)", element_labels(name, shape), length(lags) + 1L)
    lags[[length(lags) + 1L]] <- add_columns(ctx, labels, shape)
  }
  ctx$layout$lags[[name]] <- lags
  lags[[k]]
}

translate_prev <- function(expr, scope, ctx) {
  args <- match_arguments(expr, list(x = needed, k = 1), ctx)
  indexed <- rlang::is_call(args$x, c("[", "[[")) && length(args$x) > 2L
  symbol <- if (indexed) args$x[[2L]] else args$x
  name <- show_code(symbol)
  lagged <- c(names(ctx$layout$states), ctx$layout$observed_names)
  if (ctx$name == "init" || length(ctx$calls) > 0L) {
    stop_model(ctx, "`prev()` belongs in the lines of `step`, `flow` or `observe`.")
  }
  if (is.symbol(symbol)) name <- as.character(symbol)
  if (!name %in% lagged) {
    stop_model(
      ctx, sprintf("`prev()` takes a state or an observed variable, not `%s`.", name),
      suggest_name(name, lagged)
    )
  }
  k <- fixed_whole(ctx, value_of(args$k, scope, ctx), "the lag", lowest = 1L)
  value <- read_lag(ctx, name, k)
  if (!indexed) {
    return(value)
  }
  args$x[[2L]] <- as.symbol(" lagged")
  translate(args$x, list2env(list(` lagged` = value), parent = scope), ctx)
}

read_lag <- function(ctx, name, k) {
  state <- ctx$layout$states[[name]]
  if (is.null(state)) {
    shape <- ctx$layout$observed_starts[[name]] %||% ctx$layout$observed_shapes[[name]] %||% 0L
    return(read_columns(ctx, lag_columns(ctx, name, k, shape)))
  }
  # Within a step, the state itself is still the value of one step ago.
  if (ctx$name != "observe") k <- k - 1L
  if (k == 0L) ctx$entry[[name]] else read_columns(ctx, lag_columns(ctx, name, k, state))
}

# Makes each lag of the named variables take the value of the one before, and the first `latest`.
shift_lags <- function(ctx, outputs, latest) {
  for (name in intersect(names(ctx$layout$lags), names(latest))) {
    newer <- latest[[name]]
    for (columns in ctx$layout$lags[[name]]) {
      outputs[columns] <- newer
      newer <- read_columns(ctx, columns)
    }
  }
  outputs
}
