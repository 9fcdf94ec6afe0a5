# Translates `<-` and `~`. The left side is read into a target, which has
#   name       the variable's name
#   key        what the scope keeps it under, which differs for an increment `d(x)`
#   subscript  the elements that are set (see R/model-index.R), or NULL for the whole
#   size       left of `~`, how many values it holds, or NULL if the distribution decides

increment_key <- function(name) sprintf(" d(%s)", name)

read_target <- function(expr, scope, ctx) {
  is_increment <- ctx$name == "flow" && rlang::is_call(expr, "d", n = 1L)
  if (is_increment) expr <- expr[[2L]]
  is_indexed <- is_indexing(expr)
  symbol <- if (is_indexed) expr[[2L]] else expr
  name <- if (is.symbol(symbol)) as.character(symbol) else ""
  if (!nzchar(name) || startsWith(name, " ")) {
    stop_model(ctx, sprintf("`%s` cannot be set. Use a name, or elements of one.", show_code(expr)))
  }
  if (is_block_scope(scope, ctx)) {
    check_settable(name, is_increment, ctx)
  }
  if (is_increment) ctx$movers[[name]] <- ctx$statement
  key <- if (is_increment) increment_key(name) else name
  target <- list(name = name, key = key)
  if (is_indexed) {
    current <- current_value(key, scope)
    subscripts <- read_subscripts(expr, current, scope, ctx, grows = TRUE)
    target$subscript <- single_subscript(ctx, current, subscripts)
  }
  target
}

current_value <- function(key, scope) {
  get0(key, envir = scope, ifnotfound = integer())
}

check_settable <- function(name, is_increment, ctx) {
  is_state <- name %in% names(ctx$layout$states)
  problem <- if (name %in% global_names(ctx)) {
    "`%s` is a parameter, an input or built in, and cannot be set. Use another name."
  } else if (is_increment && !is_state) {
    "`%s` is not a state, so it has no increment. Set it in `init`."
  } else if (ctx$name == "flow" && is_state && !is_increment) {
    "in `flow`, a state changes only by its increment: `d(%s) <- ...`."
  } else if (ctx$name == "observe" && is_state) {
    "`%s` is a state, and `observe` cannot change it. Use another name."
  }
  if (!is.null(problem)) {
    stop_model(ctx, sprintf(problem, name))
  }
}

write_target <- function(target, value, scope, ctx) {
  subscript <- target$subscript
  if (is.null(subscript$mask)) check_unmasked(ctx, value)
  if (!is.null(subscript)) {
    current <- current_value(target$key, scope)
    value <- replace_elements(ctx, current, subscript, value)
  }
  if (length(value) > limits$states) {
    check_future_state(ctx, target$name, length(value), scope)
  }
  assign(target$key, value, envir = scope)
}

check_two_sided <- function(expr, ctx) {
  if (length(expr) != 3L) {
    stop_model(ctx, "this needs a left and a right side.")
  }
}

translate_assignment <- function(expr, scope, ctx) {
  check_two_sided(expr, ctx)
  value <- value_of(expr[[3L]], scope, ctx, masked = TRUE)
  # R reads the right side first, and a NaN there is reported with the values from before the line.
  watch_statement(expr, scope, ctx)
  target <- read_target(expr[[2L]], scope, ctx)
  sets_data <- ctx$name == "observe" &&
    is_block_scope(scope, ctx) &&
    target$name %in% ctx$layout$observed_names
  if (sets_data) {
    stop_model(ctx, sprintf("`%s` is a data column, and cannot be set by `<-`.", target$name))
  }
  watch_statement(expr, scope, ctx)
  write_target(target, value, scope, ctx)
  if (is.null(mask_of(value))) value
}

# The targets left of `~`, of which `c(a, b)` has several.
read_targets <- function(expr, scope, ctx) {
  parts <- left_parts(expr)
  if (length(parts) == 0L) parts <- list(expr)
  has_several <- length(parts) > 1L
  targets <- vector("list", length(parts))
  for (i in seq_along(parts)) {
    target <- read_target(parts[[i]], scope, ctx)
    target$size <- target_size(target, ctx) %||% if (has_several) 1L
    if (identical(target$size, 0L)) stop_empty(ctx)
    targets[[i]] <- target
  }
  targets
}

target_size <- function(target, ctx) {
  if (!is.null(target$subscript$mask)) stop_masked(ctx)
  if (!is.null(target$subscript)) {
    return(subscript_length(target$subscript))
  }
  state <- ctx$layout$states[[target$name]]
  in_function <- length(ctx$calls) > 0L
  if (!is.null(state) && !in_function) length(state)
}

# The number of values that the targets hold, or NULL if the distribution decides.
targets_size <- function(targets) {
  if (is.null(targets[[1L]]$size)) {
    return(NULL)
  }
  sum(pluck(targets, "size", 0L))
}

write_targets <- function(targets, value, scope, ctx) {
  if (length(targets) == 1L) {
    return(write_target(targets[[1L]], value, scope, ctx))
  }
  sizes <- pluck(targets, "size", 0L)
  owners <- rep(seq_along(targets), sizes)
  for (i in seq_along(targets)) {
    share <- value[owners == i]
    write_target(targets[[i]], share, scope, ctx)
  }
}

# A block with no time, such as a prior, gives `~` its own meaning through `is_observed`, `on_observed` and `on_tilde`.
translate_tilde <- function(expr, scope, ctx) {
  check_two_sided(expr, ctx)
  left <- expr[[2L]]
  if (!is.null(ctx$is_observed) && ctx$is_observed(left)) {
    return(ctx$on_observed(expr, scope, ctx))
  }
  targets <- read_targets(left, scope, ctx)
  if (!is.null(ctx$on_tilde)) {
    ctx$on_tilde(expr, targets, scope, ctx)
  } else if (ctx$name == "observe") {
    translate_observation(expr, targets, scope, ctx)
  } else {
    translate_draw(expr, targets, scope, ctx)
  }
}

translate_draw <- function(expr, targets, scope, ctx) {
  right <- expr[[3L]]
  size <- targets_size(targets)
  distribution <- read_distribution(right, size, scope, ctx)
  value <- distribution$draw()
  watch_statement(expr, scope, ctx, distribution)
  note_statement(ctx, right, distribution, value)
  # The density of a block is solved for these draws. Normal ones are solved through their noise.
  if (!rlang::is_call(right, c("normal", "mvnormal")) && !isTRUE(distribution$singular)) {
    draw <- list(value = as.vector(value), distribution = distribution)
    ctx$draws[[length(ctx$draws) + 1L]] <- draw
  }
  if (ctx$name == "flow") {
    note_flow_draw(ctx, value, function() distribution_mean(distribution, head_name(right)))
  }
  if (isTRUE(distribution$angle)) {
    ctx$angles <- c(ctx$angles, value)
  }
  if (!is.null(distribution$levels)) {
    ctx$levels[as.character(value)] <- distribution$levels
  }
  write_targets(targets, value, scope, ctx)
  value
}
