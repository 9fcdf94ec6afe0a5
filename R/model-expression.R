# Translates expressions: names, arithmetic, calls of the language's functions, and the user's own functions, which
# are inlined. Code goes in, and nodes of `ctx$graph` come out (see R/model-graph.R).

# The value of any expression or statement; NULL for one that has none.
translate <- function(expr, scope, ctx) {
  if (is.symbol(expr)) {
    return(read_name(as.character(expr), scope, ctx))
  }
  if (!is.call(expr)) {
    return(translate_literal(expr, ctx))
  }
  ctx$depth <- ctx$depth + 1L
  if (ctx$depth > limits$nesting) stop_nesting(ctx)
  name <- called_name(expr, ctx)
  form <- special_forms[[name]]
  value <- if (is.null(form)) {
    translate_call(name, expr, scope, ctx)
  } else {
    form(expr, scope, ctx)
  }
  ctx$depth <- ctx$depth - 1L
  value
}

# The value of an expression that must have one, with every element set. It may be `masked` (see R/model-masks.R) only
# where the caller says so.
value_of <- function(expr, scope, ctx, masked = FALSE) {
  value <- translate(expr, scope, ctx)
  if (is.null(value)) {
    stop_model(ctx, sprintf("`%s` has no value.", show_code(expr)))
  }
  if (anyNA(value)) {
    stop_model(ctx, sprintf("part of `%s` is read before it is set.", show_code(expr)))
  }
  if (!masked) check_unmasked(ctx, value)
  value
}

# A loop, as `lapply()` would deepen R's stack at every level of nesting.
values_of <- function(exprs, scope, ctx, masked = FALSE) {
  values <- vector("list", length(exprs))
  for (i in seq_along(exprs)) {
    values[[i]] <- value_of(exprs[[i]], scope, ctx, masked)
  }
  names(values) <- names(exprs)
  values
}

translate_literal <- function(expr, ctx) {
  if (!is_plain_numbers(expr)) {
    stop_model(ctx, sprintf("%s is not a number.", show_value(expr)))
  }
  check_size(ctx, length(expr))
  ids <- constant(ctx, expr)
  if (is.logical(expr)) as_truth(ids) else ids
}

is_plain_numbers <- function(x) {
  (is.numeric(x) || is.logical(x)) &&
    length(x) > 0L &&
    !anyNA(x) &&
    length(dim(x)) <= 2L
}

called_name <- function(expr, ctx) {
  head <- expr[[1L]]
  is_from_r <- rlang::is_call(head, "::", n = 2L) &&
    show_code(head[[2L]]) %in% c("base", "stats")
  if (is_from_r) head <- head[[3L]]
  if (!is.symbol(head) || rlang::is_missing(head)) {
    stop_model(ctx, sprintf("`%s` is not a function of the model language.", show_code(head)))
  }
  as.character(head)
}

read_name <- function(name, scope, ctx) {
  if (!nzchar(name)) {
    stop_model(ctx, "an argument is empty.")
  }
  get0(name, envir = scope) %||%
    ctx$globals[[name]] %||%
    read_global(name, scope, ctx)
}

read_global <- function(name, scope, ctx) {
  value <- if (name %in% names(ctx$params)) {
    read_parameter(name, ctx)
  } else if (name %in% ctx$input_names) {
    read_input_nodes(name, ctx)
  } else if (name %in% c("t", "dt")) {
    read_time(name, ctx)
  } else if (name == "pi") {
    constant(ctx, pi)
  } else {
    stop_unknown_name(name, scope, ctx)
  }
  assign(name, value, envir = ctx$globals)
  value
}

read_time <- function(name, ctx) {
  if (name == "dt" && ctx$name != "flow" && identical(ctx$model$dt, Inf)) {
    stop_model(ctx, "the model has no `dt`, so only an increment in `flow` may read it.")
  }
  value <- step_input(ctx, name)
  if (name == "t" && !is.null(ctx$elapsed)) emit(ctx, "add", value, ctx$elapsed) else value
}

read_parameter <- function(name, ctx) {
  params <- ctx$params
  position <- match(name, names(params))
  earlier <- params[seq_len(position - 1L)]
  first <- sum(lengths(earlier))
  param <- params[[position]]
  ids <- graph_parameters(ctx$graph, first, param)
  like_truth(with_shape(ids, param), param)
}

# The names that a block may read but not set.
global_names <- function(ctx) {
  times <- if (!isTRUE(ctx$timeless)) c("t", "dt")
  c(names(ctx$params), ctx$input_names, times)
}

scope_names <- function(scope) {
  if (identical(scope, emptyenv())) {
    return(character())
  }
  c(names(scope), scope_names(parent.env(scope)))
}

stop_unknown_name <- function(name, scope, ctx) {
  locals <- user_names(scope_names(scope))
  known <- c(locals, global_names(ctx), "pi")
  hint <- if (name %in% ctx$layout$observed_names) {
    sprintf("It is observed: `prev(%s)` is its previous observation.", name)
  } else {
    c(
      suggest_name(name, known),
      "A name must be a state set in `init`, be set earlier in its block, or be in `params` or `inputs`."
    )
  }
  stop_model(ctx, sprintf("`%s` is not known.", name), hint)
}

# The arguments of a call by name, as unevaluated code. Those left out take their defaults; one whose default is NULL
# may stay out.
match_arguments <- function(expr, formals, ctx) {
  args <- as.list(expr)[-1L]
  # Nearly every call gives all its arguments by position, and this is the translator's inner loop.
  all_by_position <- is.null(names(args)) &&
    length(args) == length(formals) &&
    !any(vapply(args, rlang::is_missing, NA))
  if (all_by_position) {
    names(args) <- names(formals)
    return(args)
  }
  given <- argument_names(expr, names(formals), ctx)
  matched <- as.list(formals)
  matched[given] <- args
  is_absent <- vapply(matched, is_absent_argument, NA)
  if (any(is_absent)) {
    absent <- listing(ticked(names(matched)[is_absent]))
    stop_model(ctx, sprintf("`%s()` needs %s.", show_code(expr[[1L]]), absent))
  }
  is_given <- names(matched) %in% given
  has_value <- !vapply(matched, is.null, NA)
  matched[is_given | has_value]
}

is_absent_argument <- function(x) {
  rlang::is_missing(x) || identical(x, needed)
}

# The formal that each argument of a call stands for: by exact name, and then by position.
argument_names <- function(expr, formal_names, ctx) {
  labels <- rlang::names2(as.list(expr)[-1L])
  by_position <- which(!nzchar(labels))
  named <- labels[nzchar(labels)]
  free <- setdiff(formal_names, named)
  fits <- length(by_position) <= length(free) &&
    all(named %in% formal_names) &&
    !anyDuplicated(named)
  if (!fits) {
    stop_model(ctx, sprintf(
      "the arguments do not fit `%s(%s)`.",
      show_code(expr[[1L]]), toString(formal_names)
    ))
  }
  labels[by_position] <- free[seq_along(by_position)]
  labels
}

translate_call <- function(name, expr, scope, ctx) {
  is_internal <- is_internal_scope(scope)
  if (!is_internal && !is.null(ctx$model$functions[[name]])) {
    return(inline_function(name, expr, scope, ctx))
  }
  rule <- language_functions[[name]]
  if (is.null(rule) && is_internal) {
    rule <- internal_functions[[name]]
  }
  if (is.null(rule)) {
    form <- code_functions[[name]] %||% stop_unknown_function(name, ctx)
    return(form(expr, scope, ctx))
  }
  formals <- formals(rule)[-1L]
  takes_dots <- identical(names(formals), "...")
  args <- if (takes_dots) dots_arguments(name, expr, ctx) else match_arguments(expr, formals, ctx)
  values <- values_of(args, scope, ctx, masked = TRUE)
  apply <- function(values) {
    if (takes_dots) rule(ctx, values) else do.call(rule, c(list(ctx), values))
  }
  for (value in values) {
    if (!is.null(mask_of(value))) {
      return(call_masked(ctx, name, values, apply))
    }
  }
  apply(values)
}

dots_arguments <- function(name, expr, ctx) {
  args <- as.list(expr)[-1L]
  if (length(args) == 0L) {
    stop_model(ctx, sprintf("`%s()` needs an argument.", name))
  }
  if (name != "c" && "na.rm" %in% names(args)) {
    stop_model(ctx, "`na.rm` has no use in a model.")
  }
  args
}

stop_unknown_function <- function(name, ctx) {
  if (name %in% distribution_names()) {
    stop_model(ctx, sprintf("`%s()` is a distribution, and belongs to the right of `~`.", name))
  }
  known <- c(names(language_functions), names(code_functions), names(ctx$model$functions), "prev")
  words <- grep("^[a-zA-Z]", known, value = TRUE)
  # One of R's own functions was meant as written, and its nearest neighbour would mislead.
  is_from_r <- exists(name, envir = asNamespace("stats"))
  stop_model(
    ctx,
    sprintf("`%s()` is not in the model language.", name),
    if (!is_from_r) suggest_name(name, words),
    "Random numbers are drawn with `~`. See `?reckon_language`, or use `callback_model()`."
  )
}

# The arguments that a call gives to a user's function. Defaults are left out, as they are code in its own scope.
function_arguments <- function(expr, source, ctx) {
  formals <- source$formals
  has_default <- !vapply(formals, rlang::is_missing, NA)
  formals[has_default] <- list(NULL)
  match_arguments(expr, formals, ctx)
}

inline_function <- function(name, expr, scope, ctx) {
  source <- ctx$model$functions[[name]]
  count_passes(ctx, 1)
  args <- function_arguments(expr, source, ctx)
  values <- values_of(args, scope, ctx)
  local <- new.env(parent = emptyenv())
  list2env(values, envir = local)
  callers <- ctx$calls
  ctx$calls <- c(callers, name)
  defaults <- source$formals
  for (left_out in setdiff(names(defaults), names(args))) {
    local[[left_out]] <- value_of(defaults[[left_out]], local, ctx)
  }
  body <- without_returns(source$body)
  value <- translate(body, local, ctx)
  ctx$calls <- callers
  value
}

arithmetic_ops <- c(`+` = "add", `-` = "subtract", `*` = "multiply", `/` = "divide")

is_binary_arithmetic <- function(expr) {
  is.call(expr) &&
    length(expr) == 3L &&
    is.symbol(expr[[1L]]) &&
    as.character(expr[[1L]]) %in% names(arithmetic_ops)
}

# A long sum nests in its first operand, and is walked by a loop so that it needs no deep stack.
translate_arithmetic <- function(expr, scope, ctx) {
  if (length(expr) == 2L && rlang::is_call(expr, c("+", "-"))) {
    op <- if (rlang::is_call(expr, "-")) "negate" else "copy"
    value <- value_of(expr[[2L]], scope, ctx, masked = TRUE)
    return(with_mask(emit(ctx, op, value), mask_of(value)))
  }
  if (!is_binary_arithmetic(expr)) {
    stop_model(ctx, "an operator has the wrong arguments.")
  }
  chain <- list()
  while (is_binary_arithmetic(expr)) {
    chain[[length(chain) + 1L]] <- expr
    expr <- expr[[2L]]
  }
  value <- value_of(expr, scope, ctx, masked = TRUE)
  for (link in rev(chain)) {
    op <- arithmetic_ops[[as.character(link[[1L]])]]
    right <- value_of(link[[3L]], scope, ctx, masked = TRUE)
    mask <- shared_mask(ctx, list(value, right))
    value <- with_mask(emit(ctx, op, value, right), mask)
  }
  value
}

translate_brackets <- function(expr, scope, ctx) {
  args <- match_arguments(expr, list(x = needed), ctx)
  translate(args$x, scope, ctx)
}
