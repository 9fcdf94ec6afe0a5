# Translates sequences, branches and loops. A loop is unrolled, and a branch becomes a selection between the values
# of its two sides. Each `translate_*()` takes code and a scope, updates the scope, and gives the code's value or NULL.

translate_sequence <- function(expr, scope, ctx) {
  in_block <- is_block_scope(scope, ctx)
  is_outermost <- in_block && ctx$depth == 1L
  if (is_outermost && count_repeaters(expr, ctx) > 0L) {
    check_passes_ahead(call_arguments(expr), scope, ctx)
  }
  enclosing <- ctx$statement
  last <- length(expr)
  value <- NULL
  for (i in seq_len(last)[-1L]) {
    if (in_block) ctx$statement <- expr[[i]]
    if (is_outermost) ctx$line <- i
    value <- translate(expr[[i]], scope, ctx)
    # The last line may be the value of its sequence.
    if (in_block && i < last) {
      check_has_effect(expr[[i]], ctx)
    }
  }
  ctx$statement <- enclosing
  value
}

# A line that only computes is nearly always the tail of a broken line, or `==` for `<-`.
check_has_effect <- function(statement, ctx) {
  if (rlang::is_call(statement, c("<-", "=", "~")) || (ctx$name == "flow" && rlang::is_call(statement, "jump"))) {
    return(invisible())
  }
  if (rlang::is_call(statement, "{")) {
    last <- length(statement)
    if (last > 1L) {
      ctx$statement <- statement[[last]]
      check_has_effect(ctx$statement, ctx)
    }
  } else if (rlang::is_call(statement, "if")) {
    check_has_effect(statement[[3L]], ctx)
    check_has_effect(else_branch(statement), ctx)
  } else if (rlang::is_call(statement, "for")) {
    check_has_effect(statement[[4L]], ctx)
  } else if (rlang::is_call(statement, "while")) {
    check_has_effect(statement[[3L]], ctx)
  } else {
    stop_model(ctx, "this line sets nothing. Use `<-` to compute or `~` to draw.")
  }
}

# Unless the condition is a literal number, both branches run for every particle, and each keeps the values of its own.
translate_if <- function(expr, scope, ctx) {
  if (!length(expr) %in% 3:4) {
    stop_model(ctx, "`if` needs a condition and one or two branches.")
  }
  test <- value_of(expr[[2L]], scope, ctx)
  if (length(test) != 1L) {
    stop_model(ctx, "the condition must be one value. Use `ifelse()`.")
  }
  watch_statement(expr[[2L]], scope, ctx)
  otherwise <- else_branch(expr)
  decided <- literal_numbers(ctx, test)
  if (!is.null(decided)) {
    return(translate(if (decided != 0) expr[[3L]] else otherwise, scope, ctx))
  }
  test <- as.vector(test)
  yes_scope <- new.env(parent = scope)
  no_scope <- new.env(parent = scope)
  yes <- translate(expr[[3L]], yes_scope, ctx)
  no <- translate(otherwise, no_scope, ctx)
  keys <- union(names(yes_scope), names(no_scope))
  for (key in sort(keys, method = "radix")) {
    if_yes <- get0(key, yes_scope)
    if_no <- get0(key, no_scope)
    scope[[key]] <- merge_branches(ctx, key, test, if_yes, if_no)
  }
  check_unmasked(ctx, yes)
  check_unmasked(ctx, no)
  value <- NULL
  if (are_selectable(yes, no)) {
    value <- emit(ctx, "select", test, yes, no)
    if (is_truth(yes)) value <- like_truth(value, no)
  }
  watch_statement(expr[[2L]], scope, ctx)
  value
}

are_selectable <- function(yes, no) {
  length(yes) > 0L &&
    length(yes) == length(no) &&
    !anyNA(c(yes, no))
}

# What only one branch sets is NaN for the particles that took the other.
merge_branches <- function(ctx, key, test, yes, no) {
  check_mergeable(ctx, key, yes, no)
  merged <- yes %||% no
  unset <- rep(if (is_jump_key(key)) ctx$zero else NA_integer_, length(merged))
  yes <- yes %||% unset
  no <- no %||% unset
  in_yes <- !is.na(yes)
  in_no <- !is.na(no)
  differs <- in_yes & in_no & yes != no
  if (any(differs)) {
    merged[differs] <- emit(ctx, "select", test, yes[differs], no[differs])
  }
  only_yes <- in_yes & !in_no
  if (any(only_yes)) {
    merged[only_yes] <- emit(ctx, "require", test, yes[only_yes])
  }
  only_no <- in_no & !in_yes
  if (any(only_no)) {
    failed <- emit(ctx, "logical_not", test)
    merged[only_no] <- emit(ctx, "require", failed, no[only_no])
  }
  merged
}

check_mergeable <- function(ctx, key, yes, no) {
  in_one_branch <- is.null(yes) || is.null(no)
  if (in_one_branch && is_observation_key(key)) {
    stop_model(ctx, sprintf("`%s` must be observed in both branches.", observation_label(key)))
  }
  sizes <- c(length(yes), length(no))
  if (all(sizes > 0L) && sizes[1L] != sizes[2L]) {
    stop_model(ctx, sprintf("`%s` has different lengths in the two branches.", trimws(key)))
  }
}

translate_for <- function(expr, scope, ctx) {
  if (length(expr) != 4L || !is.symbol(expr[[2L]])) {
    stop_model(ctx, "this is not a `for` loop.")
  }
  counter <- read_target(expr[[2L]], scope, ctx)
  name <- counter$name
  in_block <- is_block_scope(scope, ctx)
  if (in_block && name %in% names(ctx$layout$states)) {
    stop_model(ctx, sprintf("`%s` is a state, and cannot count a loop.", name))
  }
  if (!ctx$in_loop) {
    ctx$in_loop <- TRUE
    on.exit(ctx$in_loop <- FALSE)
    # More is known here than at the start of the block.
    if (count_repeaters(expr, ctx) > 1L) {
      check_passes_ahead(list(expr), scope, ctx)
    }
  }
  range <- value_of(expr[[3L]], scope, ctx)
  count_passes(ctx, length(range))
  if (in_block) {
    ctx$counters <- union(ctx$counters, name)
  }
  for (element in range) {
    write_target(counter, element, scope, ctx)
    translate(expr[[4L]], scope, ctx)
  }
  NULL
}

# The i-th Wiener increment is the same wherever a block uses it.
translate_wiener <- function(expr, scope, ctx) {
  if (ctx$name != "flow") {
    stop_model(ctx, "`dW()` belongs in `flow`.")
  }
  args <- match_arguments(expr, list(i = 1), ctx)
  index <- value_of(args$i, scope, ctx)
  positions <- fixed_whole(ctx, index, "the index of `dW()`", lowest = 1L, single = FALSE)
  keys <- as.character(positions)
  undrawn <- setdiff(keys, names(ctx$wiener))
  for (key in undrawn) {
    ctx$wiener[key] <- derive(ctx, quote(sqrt(dt) * rnormal(1)))
    note_flow_draw(ctx, ctx$wiener[key], function() ctx$zero)
  }
  as.integer(ctx$wiener[keys])
}

# The forms that see their arguments as code.
special_forms <- list2env(parent = emptyenv(), list(
  `{` = translate_sequence,
  `<-` = translate_assignment,
  `=` = translate_assignment,
  `~` = translate_tilde,
  `if` = translate_if,
  `for` = translate_for,
  `while` = translate_while,
  `(` = translate_brackets,
  `[` = translate_index,
  `[[` = translate_index,
  `+` = translate_arithmetic,
  `-` = translate_arithmetic,
  `*` = translate_arithmetic,
  `/` = translate_arithmetic,
  dW = translate_wiener,
  prev = translate_prev
))
