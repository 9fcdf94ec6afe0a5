# Translates statements: sequences, assignments, draws, branches and loops.

# Whether a scope is that of the block's own lines, and not of a user's function or of the package's formulas.
is_block_scope <- function(scope, ctx) length(ctx$calls) == 0L && !exists(internal_marker, envir = scope)

translate_sequence <- function(expr, scope, ctx) {
  in_block <- is_block_scope(scope, ctx)
  is_outermost <- in_block && ctx$depth == 1L
  if (is_outermost && count_repeaters(expr, ctx) > 0L) check_passes_ahead(call_arguments(expr), scope, ctx)
  outer <- ctx$statement
  value <- NULL
  for (i in seq_along(expr)[-1L]) {
    if (in_block) ctx$statement <- expr[[i]]
    if (is_outermost) ctx$line <- i
    value <- translate(expr[[i]], scope, ctx)
    if (in_block && i < length(expr)) check_has_effect(expr[[i]], ctx)
  }
  ctx$statement <- outer
  value
}

# A line that only computes is nearly always the tail of a broken line, or `==` for `<-`.
check_has_effect <- function(statement, ctx) {
  if (rlang::is_call(statement, "{") && length(statement) > 1L) {
    ctx$statement <- statement[[length(statement)]]
    check_has_effect(ctx$statement, ctx)
  } else if (rlang::is_call(statement, c("if", "for"))) {
    bodies <- as.list(statement)[-seq_len(if (rlang::is_call(statement, "if")) 2L else 3L)]
    for (body in bodies) check_has_effect(body, ctx)
  } else if (!rlang::is_call(statement, c("<-", "=", "~", "{"))) {
    stop_model(ctx, "this line sets nothing. Use `<-` to compute or `~` to draw.")
  }
}

# Where the left of `<-` or `~` points: a `name`, the `key` it is kept under, and any `subscript`.
read_target <- function(expr, scope, ctx) {
  increment <- rlang::is_call(expr, "d", n = 1L) && ctx$name == "flow"
  if (increment) expr <- expr[[2L]]
  indexed <- rlang::is_call(expr, c("[", "[[")) && length(expr) > 2L
  symbol <- if (indexed) expr[[2L]] else expr
  if (!is.symbol(symbol) || !grepl("^[^ ]", as.character(symbol))) {
    stop_model(ctx, sprintf("`%s` cannot be set. Use a name, or elements of one.", show_code(expr)))
  }
  name <- as.character(symbol)
  if (length(ctx$calls) == 0L) check_settable(name, increment, ctx)
  target <- list(name = name, key = if (increment) increment_key(name) else name)
  if (indexed) {
    current <- get0(target$key, envir = scope, ifnotfound = integer())
    subscripts <- read_subscripts(expr, current, scope, ctx, grows = TRUE)
    target$subscript <- flatten_subscripts(ctx, current, subscripts)
  }
  target
}

check_settable <- function(name, increment, ctx) {
  is_state <- name %in% names(ctx$layout$states)
  problem <- if (name %in% global_names(ctx)) {
    "`%s` is a parameter, an input or built in, and cannot be set. Use another name."
  } else if (increment && !is_state) {
    "`%s` is not a state, so it has no increment. Set it in `init`."
  } else if (ctx$name == "flow" && is_state && !increment) {
    "in `flow`, a state changes only by its increment: `d(%s) <- ...`."
  } else if (ctx$name == "observe" && is_state) {
    "`%s` is a state, and `observe` cannot change it. Use another name."
  }
  if (!is.null(problem)) stop_model(ctx, sprintf(problem, name))
}

write_target <- function(target, value, scope, ctx) {
  if (!is.null(target$subscript)) {
    current <- get0(target$key, envir = scope, ifnotfound = integer())
    value <- replace_elements(ctx, current, target$subscript, value)
  }
  if (length(value) > limits$states) check_future_state(ctx, target$name, length(value), scope)
  assign(target$key, value, envir = scope)
}

check_two_sided <- function(expr, ctx) {
  if (length(expr) != 3L) stop_model(ctx, "this needs a left and a right side.")
}

translate_assignment <- function(expr, scope, ctx) {
  check_two_sided(expr, ctx)
  value <- value_of(expr[[3L]], scope, ctx)
  # R reads the right side first, and a NaN there is reported with the values from before the line.
  watch_statement(expr, scope, ctx)
  target <- read_target(expr[[2L]], scope, ctx)
  if (ctx$name == "observe" && length(ctx$calls) == 0L &&
    target$name %in% ctx$layout$observed_names) {
    stop_model(ctx, sprintf("`%s` is a data column, and cannot be set by `<-`.", target$name))
  }
  watch_statement(expr, scope, ctx)
  write_target(target, value, scope, ctx)
  value
}

# The targets left of `~`, of which `c(a, b)` has several.
read_targets <- function(expr, scope, ctx) {
  parts <- if (rlang::is_call(expr, "c") && length(expr) > 1L) as.list(expr)[-1L] else list(expr)
  targets <- vector("list", length(parts))
  for (i in seq_along(parts)) {
    target <- read_target(parts[[i]], scope, ctx)
    state <- if (length(ctx$calls) == 0L) ctx$layout$states[[target$name]]
    target$size <- if (!is.null(target$subscript)) {
      length(unlist(target$subscript))
    } else if (!is.null(state)) {
      length(state)
    } else if (length(parts) > 1L) {
      1L
    }
    if (identical(target$size, 0L)) stop_model(ctx, "a vector has no elements.")
    targets[[i]] <- target
  }
  targets
}

# The number of values that the targets hold, or NULL if the distribution decides.
targets_size <- function(targets) if (!is.null(targets[[1L]]$size)) sum(pluck(targets, "size", 0L))

write_targets <- function(targets, value, scope, ctx) {
  sizes <- if (length(targets) == 1L) length(value) else pluck(targets, "size", 0L)
  owners <- rep(seq_along(targets), sizes)
  for (i in seq_along(targets)) {
    write_target(targets[[i]], if (length(targets) == 1L) value else value[owners == i], scope, ctx)
  }
}

translate_tilde <- function(expr, scope, ctx) {
  check_two_sided(expr, ctx)
  if (!is.null(ctx$is_observed) && ctx$is_observed(expr[[2L]])) {
    return(ctx$on_observed(expr, scope, ctx))
  }
  targets <- read_targets(expr[[2L]], scope, ctx)
  if (!is.null(ctx$on_tilde)) {
    return(ctx$on_tilde(expr, targets, scope, ctx))
  }
  if (ctx$name == "observe") {
    return(translate_observation(expr, targets, scope, ctx))
  }
  distribution <- read_distribution(expr[[3L]], targets_size(targets), scope, ctx)
  value <- distribution$draw()
  watch_statement(expr, scope, ctx, distribution)
  if (!rlang::is_call(expr[[3L]], c("normal", "mvnormal"))) {
    ctx$draws[[length(ctx$draws) + 1L]] <- list(value = as.vector(value), distribution = distribution)
  }
  if (isTRUE(distribution$angle)) ctx$angles <- c(ctx$angles, value)
  if (!is.null(distribution$levels)) ctx$levels[as.character(value)] <- distribution$levels
  write_targets(targets, value, scope, ctx)
  value
}

# Both branches run for every particle, and each keeps the values of its own.
translate_if <- function(expr, scope, ctx) {
  if (!length(expr) %in% 3:4) stop_model(ctx, "`if` needs a condition and one or two branches.")
  test <- value_of(expr[[2L]], scope, ctx)
  if (length(test) != 1L) stop_model(ctx, "the condition must be one value. Use `ifelse()`.")
  watch_statement(expr[[2L]], scope, ctx)
  otherwise <- if (length(expr) == 4L) expr[[4L]] else call("{")
  decided <- literal_numbers(ctx, test)
  if (!is.null(decided)) {
    return(translate(if (decided != 0) expr[[3L]] else otherwise, scope, ctx))
  }
  test <- as.vector(test)
  yes <- new.env(parent = scope)
  no <- new.env(parent = scope)
  values <- list(translate(expr[[3L]], yes, ctx), translate(otherwise, no, ctx))
  for (key in sort(union(names(yes), names(no)), method = "radix")) {
    assign(key, merge_branches(ctx, key, test, get0(key, yes), get0(key, no)), envir = scope)
  }
  value <- if (same_size(values[[1L]], values[[2L]])) {
    emit(ctx, "select", test, values[[1L]], values[[2L]])
  }
  watch_statement(expr[[2L]], scope, ctx)
  value
}

same_size <- function(x, y) length(x) > 0L && length(x) == length(y) && !anyNA(x) && !anyNA(y)

# What only one branch sets is NaN for the particles that took the other.
merge_branches <- function(ctx, key, test, yes, no) {
  if (is_observation_key(key) && (is.null(yes) || is.null(no))) {
    stop_model(ctx, sprintf("`%s` must be observed in both branches.", observation_label(key)))
  }
  if (length(yes) > 0L && length(no) > 0L && length(yes) != length(no)) {
    stop_model(ctx, sprintf("`%s` has different lengths in the two branches.", trimws(key)))
  }
  merged <- yes %||% no
  yes <- yes %||% rep(NA_integer_, length(no))
  no <- no %||% rep(NA_integer_, length(yes))
  both <- !is.na(yes) & !is.na(no) & yes != no
  if (any(both)) merged[both] <- emit(ctx, "select", test, yes[both], no[both])
  only_yes <- !is.na(yes) & is.na(no)
  if (any(only_yes)) merged[only_yes] <- emit(ctx, "require", test, yes[only_yes])
  only_no <- is.na(yes) & !is.na(no)
  if (any(only_no)) merged[only_no] <- derive(ctx, quote(only_if(!a, b)), a = test, b = no[only_no])
  merged
}

translate_for <- function(expr, scope, ctx) {
  if (length(expr) != 4L || !is.symbol(expr[[2L]])) stop_model(ctx, "this is not a `for` loop.")
  counter <- read_target(expr[[2L]], scope, ctx)
  if (length(ctx$calls) == 0L && counter$name %in% names(ctx$layout$states)) {
    stop_model(ctx, sprintf("`%s` is a state, and cannot count a loop.", counter$name))
  }
  if (!ctx$in_loop) {
    ctx$in_loop <- TRUE
    on.exit(ctx$in_loop <- FALSE)
    # More is known here than at the start of the block.
    if (count_repeaters(expr, ctx) > 1L) check_passes_ahead(list(expr), scope, ctx)
  }
  range <- value_of(expr[[3L]], scope, ctx)
  count_passes(ctx, length(range))
  ctx$counters <- union(ctx$counters, if (length(ctx$calls) == 0L) counter$name)
  for (element in range) {
    write_target(counter, element, scope, ctx)
    translate(expr[[4L]], scope, ctx)
  }
  NULL
}

increment_key <- function(name) sprintf(" d(%s)", name)

# The i-th Wiener increment is the same wherever a block uses it.
translate_wiener <- function(expr, scope, ctx) {
  if (ctx$name != "flow") stop_model(ctx, "`dW()` belongs in `flow`.")
  index <- value_of(match_arguments(expr, list(i = 1), ctx)$i, scope, ctx)
  keys <- as.character(fixed_whole(ctx, index, "the index of `dW()`", lowest = 1L, single = FALSE))
  for (key in setdiff(keys, names(ctx$wiener))) {
    ctx$wiener[key] <- derive(ctx, quote(sqrt(dt) * rnormal(1)))
  }
  as.integer(ctx$wiener[keys])
}

# The forms that see their arguments as code.
special_forms <- list2env(parent = emptyenv(), list(
  `{` = translate_sequence, `<-` = translate_assignment, `=` = translate_assignment,
  `~` = translate_tilde, `if` = translate_if, `for` = translate_for, dW = translate_wiener,
  `(` = translate_brackets, `[` = translate_index, `[[` = translate_index, prev = translate_prev,
  `+` = translate_arithmetic, `-` = translate_arithmetic, `*` = translate_arithmetic,
  `/` = translate_arithmetic
))
