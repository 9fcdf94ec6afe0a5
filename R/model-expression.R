# Translates expressions: names, calls of the language's functions, and the user's own functions.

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
  value <- if (is.null(form)) translate_call(name, expr, scope, ctx) else form(expr, scope, ctx)
  ctx$depth <- ctx$depth - 1L
  value
}

# The value of an expression that must have one, with every element set.
value_of <- function(expr, scope, ctx) {
  value <- translate(expr, scope, ctx)
  if (is.null(value)) stop_model(ctx, sprintf("`%s` has no value.", show_code(expr)))
  if (anyNA(value)) {
    stop_model(ctx, sprintf("part of `%s` is read before it is set.", show_code(expr)))
  }
  value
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
  (is.numeric(x) || is.logical(x)) && length(x) > 0L && !anyNA(x) && length(dim(x)) <= 2L
}

called_name <- function(expr, ctx) {
  head <- expr[[1L]]
  if (rlang::is_call(head, "::", n = 2L) && show_code(head[[2L]]) %in% c("base", "stats")) {
    head <- head[[3L]]
  }
  if (!is.symbol(head) || rlang::is_missing(head)) {
    stop_model(ctx, sprintf("`%s` is not a function of the model language.", show_code(head)))
  }
  as.character(head)
}

read_name <- function(name, scope, ctx) {
  if (!nzchar(name)) stop_model(ctx, "an argument is empty.")
  get0(name, envir = scope) %||% ctx$globals[[name]] %||% read_global(name, scope, ctx)
}

read_global <- function(name, scope, ctx) {
  position <- match(name, names(ctx$params))
  value <- if (!is.na(position)) {
    param <- ctx$params[[position]]
    first <- sum(lengths(ctx$params)[seq_len(position - 1L)])
    with_shape(graph_parameters(ctx$graph, first, param), param)
  } else if (name %in% ctx$model$inputs) {
    step_input(ctx, paste0("input:", name))
  } else if (name %in% c("t", "dt")) {
    step_input(ctx, name)
  } else if (name == "pi") {
    constant(ctx, pi)
  } else {
    stop_unknown_name(name, scope, ctx)
  }
  assign(name, value, envir = ctx$globals)
  value
}

global_names <- function(ctx) c(names(ctx$params), ctx$model$inputs, if (!isTRUE(ctx$timeless)) c("t", "dt"))

scope_names <- function(scope) {
  if (identical(scope, emptyenv())) character() else c(names(scope), scope_names(parent.env(scope)))
}

stop_unknown_name <- function(name, scope, ctx) {
  known <- c(grep("^ ", scope_names(scope), value = TRUE, invert = TRUE), global_names(ctx), "pi")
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

# The arguments of a call by name, as unevaluated code. Those left out take their defaults; one
# whose default is NULL may stay out.
match_arguments <- function(expr, formals, ctx) {
  args <- as.list(expr)[-1L]
  # Nearly every call gives all its arguments by position, and this is the translator's inner loop.
  if (is.null(names(args)) && length(args) == length(formals) && !any(vapply(args, rlang::is_missing, NA))) {
    return(`names<-`(args, names(formals)))
  }
  name <- show_code(expr[[1L]])
  formals <- as.list(formals)
  labels <- rlang::names2(args)
  named <- labels[nzchar(labels)]
  free <- setdiff(names(formals), named)
  too_many <- sum(!nzchar(labels)) > length(free)
  if (too_many || !all(named %in% names(formals)) || anyDuplicated(named)) {
    stop_model(ctx, sprintf(
      "the arguments do not fit `%s(%s)`.", name, paste(names(formals), collapse = ", ")
    ))
  }
  labels[!nzchar(labels)] <- free[seq_len(sum(!nzchar(labels)))]
  formals[labels] <- args
  absent <- vapply(formals, function(x) rlang::is_missing(x) || identical(x, needed), NA)
  if (any(absent)) {
    stop_model(ctx, sprintf("`%s()` needs %s.", name, listing(ticked(names(formals)[absent]))))
  }
  formals[names(formals) %in% labels | !vapply(formals, is.null, NA)]
}

values_of <- function(exprs, scope, ctx) {
  values <- vector("list", length(exprs))
  for (i in seq_along(exprs)) values[[i]] <- value_of(exprs[[i]], scope, ctx)
  names(values) <- names(exprs)
  values
}

translate_call <- function(name, expr, scope, ctx) {
  internal <- exists(internal_marker, envir = scope)
  if (!internal && !is.null(ctx$model$functions[[name]])) {
    return(inline_function(name, expr, scope, ctx))
  }
  rule <- language_functions[[name]] %||% if (internal) internal_functions[[name]]
  if (is.null(rule)) stop_unknown_function(name, ctx)
  formals <- formals(rule)[-1L]
  if (identical(names(formals), "...")) {
    args <- as.list(expr)[-1L]
    if (length(args) == 0L) stop_model(ctx, sprintf("`%s()` needs an argument.", name))
    if (name != "c" && "na.rm" %in% names(args)) stop_model(ctx, "`na.rm` has no use in a model.")
    return(rule(ctx, values_of(args, scope, ctx)))
  }
  do.call(rule, c(list(ctx), values_of(match_arguments(expr, formals, ctx), scope, ctx)))
}

stop_unknown_function <- function(name, ctx) {
  if (name %in% distribution_names()) {
    stop_model(ctx, sprintf("`%s()` is a distribution, and belongs to the right of `~`.", name))
  }
  known <- c(names(language_functions), names(ctx$model$functions), "prev")
  stop_model(
    ctx, sprintf("`%s()` is not in the model language.", name),
    # One of R's own functions was meant as written, and its nearest neighbour would mislead.
    if (!exists(name, envir = asNamespace("stats"))) suggest_name(name, grep("^[a-zA-Z]", known, value = TRUE)),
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
  args <- values_of(function_arguments(expr, source, ctx), scope, ctx)
  local <- list2env(args, envir = new.env(parent = emptyenv()))
  ctx$calls <- c(ctx$calls, name)
  for (left_out in setdiff(names(source$formals), names(args))) {
    assign(left_out, value_of(source$formals[[left_out]], local, ctx), envir = local)
  }
  value <- translate(without_returns(source$body), local, ctx)
  ctx$calls <- ctx$calls[-length(ctx$calls)]
  value
}

# Rewrites `if (a) return(b); rest` as `if (a) b else rest`.
without_returns <- function(code, rest = list()) {
  if (!"return" %in% all.names(code)) {
    return(if (length(rest) == 0L) code else call("{", code, without_returns(as_block(rest))))
  }
  if (rlang::is_call(code, "return", n = 1L)) {
    code[[2L]]
  } else if (rlang::is_call(code, "{")) {
    without_returns(code[[2L]], c(as.list(code)[-(1:2)], rest))
  } else if (rlang::is_call(code, "if") && length(code) > 2L) {
    otherwise <- if (length(code) > 3L) code[[4L]] else call("{")
    call("if", code[[2L]], without_returns(code[[3L]], rest), without_returns(otherwise, rest))
  } else {
    code
  }
}

arithmetic <- c(`+` = "add", `-` = "subtract", `*` = "multiply", `/` = "divide")

is_binary_arithmetic <- function(expr) {
  is.call(expr) && length(expr) == 3L && is.symbol(expr[[1L]]) &&
    as.character(expr[[1L]]) %in% names(arithmetic)
}

# A long sum leans left, and is walked by a loop so that it needs no deep stack.
translate_arithmetic <- function(expr, scope, ctx) {
  if (length(expr) == 2L && rlang::is_call(expr, c("+", "-"))) {
    value <- value_of(expr[[2L]], scope, ctx)
    return(emit(ctx, if (rlang::is_call(expr, "-")) "negate" else "copy", value))
  }
  if (!is_binary_arithmetic(expr)) stop_model(ctx, "an operator has the wrong arguments.")
  chain <- list()
  while (is_binary_arithmetic(expr)) {
    chain[[length(chain) + 1L]] <- expr
    expr <- expr[[2L]]
  }
  value <- value_of(expr, scope, ctx)
  for (link in rev(chain)) {
    op <- arithmetic[[as.character(link[[1L]])]]
    value <- emit(ctx, op, value, value_of(link[[3L]], scope, ctx))
  }
  value
}

translate_brackets <- function(expr, scope, ctx) {
  translate(match_arguments(expr, list(x = needed), ctx)$x, scope, ctx)
}
