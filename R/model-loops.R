# Translates `while`. The loop is unrolled as if every test held, and each particle then keeps the values from just
# before its first test that failed. A counter therefore stays a literal number, and may index a vector.
#
# An exit has a varying `test`, and the `values` that the loop had set when it was made.

# The parts of `a && b && c`.
conjuncts <- function(code) {
  parts <- list()
  while (rlang::is_call(code, c("&&", "&"), n = 2L)) {
    parts <- c(list(code[[3L]]), parts)
    code <- code[[2L]]
  }
  c(list(code), parts)
}

# The outcome of a test that is known now, or NULL. A counter that is compared with a whole parameter makes that a size.
known_outcome <- function(ctx, test) {
  node <- graph_nodes(ctx$graph, test)
  if (node$op == "constant") {
    return(node$value != 0)
  }
  if (node$level != parameter_level || !node$op %in% c("less", "less_equal")) {
    return(NULL)
  }
  sides <- graph_nodes(ctx$graph, node$operands[1:2])
  is_count <- any(sides$op == "constant") && isTRUE(all(sides$value == round(sides$value)))
  if (is_count) fixed_numbers(ctx, test, "a bound") != 0
}

# Gives whether the loop `ends` for all, whether a known part `bounds` it, and the node of any varying `test`.
read_condition <- function(code, scope, ctx) {
  condition <- list(ends = FALSE, bounds = FALSE)
  for (part in conjuncts(code)) {
    test <- as.vector(value_of(part, scope, ctx))
    if (length(test) != 1L) {
      stop_model(ctx, "the condition must be one value. Use `any()` or `all()`.")
    }
    outcome <- known_outcome(ctx, test)
    if (isFALSE(outcome)) {
      return(list(ends = TRUE))
    }
    if (isTRUE(outcome)) {
      condition$bounds <- TRUE
    } else {
      condition$test <- reduce_all(ctx, "logical_and", c(condition$test, test))
    }
  }
  watch_statement(code, scope, ctx)
  condition
}

translate_while <- function(expr, scope, ctx) {
  if (length(expr) != 3L) {
    stop_model(ctx, "this is not a `while` loop.")
  }
  loop <- new.env(parent = emptyenv())
  loop$scope <- new.env(parent = scope)
  loop$exits <- list()
  place <- mget(c("depth", "calls", "statement"), ctx)
  # A pass that no particle may reach, as one past the end of a vector, is a mistake only for those that do.
  overrun <- tryCatch(unroll_while(expr, loop, ctx), reckon_error_model = function(error) {
    if (length(loop$exits) < 2L) stop(error)
    function() stop(error)
  })
  list2env(place, ctx)
  values <- as.list(loop$scope, all.names = TRUE)
  if (!is.null(overrun)) {
    values <- overrun_values(values, loop$exits, overrun, ctx)
  }
  for (key in sort(names(values), method = "radix")) {
    value <- values[[key]]
    for (exit in rev(loop$exits)) {
      earlier <- exit$values[[key]] %||% get0(key, scope)
      value <- merge_branches(ctx, key, exit$test, value, earlier)
    }
    scope[[key]] <- value
  }
  watch_statement(expr[[2L]], scope, ctx)
  NULL
}

# Gives NULL if the loop ends for all, and otherwise a function that stops with the reason why it goes no further.
unroll_while <- function(expr, loop, ctx) {
  passes <- 0L
  repeat {
    condition <- read_condition(expr[[2L]], loop$scope, ctx)
    if (condition$ends) {
      return(NULL)
    }
    if (!is.null(condition$test)) {
      values <- as.list(loop$scope, all.names = TRUE)
      loop$exits[[length(loop$exits) + 1L]] <- list(test = condition$test, values = values)
    }
    most <- if (condition$bounds) limits$counted_while else limits$open_while
    if (passes >= most) {
      return(function() stop_while(ctx, most))
    }
    passes <- passes + 1L
    count_passes(ctx, 1)
    translate(expr[[3L]], loop$scope, ctx)
  }
}

# All that the loop sets is NaN for a particle that is still in it.
overrun_values <- function(values, exits, stop_overrun, ctx) {
  if (length(exits) == 0L) stop_overrun()
  last_test <- exits[[length(exits)]]$test
  has_left <- emit(ctx, "logical_not", last_test)
  unfinished <- emit(ctx, "require", has_left, ctx$zero)
  if (isTRUE(ctx$watch$node == unfinished)) stop_overrun()
  lapply(values, function(value) replace(value, !is.na(value), unfinished))
}

stop_while <- function(ctx, most) {
  when <- if (is.null(ctx$watch)) "" else paste(" at", ctx$watch$when)
  advice <- if (most == limits$open_while) {
    "If it needs more, count the passes and state their number, as in `while (i < 500 && ...)`."
  }
  problem <- sprintf("`while` is still running%s after %s passes, which is its limit.", when, big_number(most))
  stop_model(ctx, problem, advice, kind = "limit")
}
