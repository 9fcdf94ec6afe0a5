# Captures a model's source: its blocks, and the user's functions that they call.

statement_heads <- c("{", "~", "<-", "=", "for", "if")

# A block is written in place, or is an expression that gives quoted code.
capture_block <- function(quosure, name) {
  code <- rlang::quo_get_expr(quosure)
  if (rlang::is_missing(code) || is.null(code)) {
    return(NULL)
  }
  if (!rlang::is_call(code, statement_heads) && !rlang::is_quosure(code)) {
    code <- tryCatch(rlang::eval_tidy(quosure), error = function(error) {
      stop_reckon(
        "argument", sprintf("`%s` must be a block in braces, or give quoted code.", name),
        conditionMessage(error)
      )
    })
  }
  if (is.null(code)) {
    return(NULL)
  }
  lines <- if (is.list(code) || is.expression(code)) as.list(code) else list(code)
  if (!all(vapply(lines, is.call, NA))) stop_argument(name, "a block in braces or quoted code", code)
  check_depth(lines, name)
  lines <- lapply(unname(lines), bare_code)
  if (length(lines) == 1L && rlang::is_call(lines[[1L]], "{")) lines[[1L]] else as_block(lines)
}

# Measured level by level, because R's own walkers would overflow the stack on very deep code.
check_depth <- function(level, name) {
  size <- 0
  for (depth in seq_len(limits$terms + limits$nesting)) {
    level <- lapply(level[vapply(level, is.call, NA)], function(code) as.list(unclass(code)))
    level <- unlist(level, recursive = FALSE, use.names = FALSE)
    size <- size + length(level)
    if (length(level) == 0L) {
      return(invisible())
    }
    if (size > limits$operations) break
  }
  stop_reckon("limit", sprintf(
    "`%s` is too long or too deeply nested. Use temporaries, loops, or `sum()` of a vector.", name
  ))
}

# The code without source references, environments or quosures, so that it saves as plain text
# would. The first operand is followed by a loop, as long sums lean that way.
bare_code <- function(code, depth = 0L) {
  if (depth > limits$nesting) {
    stop_reckon("limit", sprintf("The code is nested more than %d deep. Use temporaries.", limits$nesting))
  }
  spine <- list()
  while (is.call(code)) {
    parts <- as.list(unclass(code))
    if (rlang::is_quosure(code)) parts[[1L]] <- as.symbol("(")
    if (identical(parts[[1L]], as.symbol("function"))) parts <- parts[1L]
    spine[[length(spine) + 1L]] <- parts
    if (length(parts) < 2L || !is.call(parts[[2L]])) break
    code <- parts[[2L]]
  }
  for (k in rev(seq_along(spine))) {
    parts <- spine[[k]]
    nested <- which(vapply(parts, is.call, NA))
    for (i in nested) parts[[i]] <- if (i == 2L) code else bare_code(parts[[i]], depth + 1L)
    code <- as.call(parts)
  }
  code
}

called_names <- function(code) {
  names <- all.names(code)
  variables <- table(all.vars(code, unique = FALSE))
  counts <- table(names)
  names(counts)[counts > replace(variables[names(counts)], !names(counts) %in% names(variables), 0L)]
}

# The source of each function of the user's that the code calls, directly or not.
capture_functions <- function(code, env, params, found = list()) {
  reserved <- c(names(special_forms), distribution_names(), "d", "return")
  for (name in setdiff(all.names(code), c(all.vars(code), reserved))) {
    found <- capture_function(name, env, params, found)
  }
  # A name may be both a variable and a function, as `f` is in f(f).
  for (name in setdiff(all.vars(code), reserved)) {
    if (is_user_function(name, env) && name %in% called_names(code)) {
      found <- capture_function(name, env, params, found)
    }
  }
  found
}

# A package's function counts as the user's unless the language has one of that name.
is_user_function <- function(name, env) {
  fn <- get0(name, envir = env, mode = "function")
  if (!rlang::is_closure(fn)) {
    return(FALSE)
  }
  home <- topenv(environment(fn))
  if (!isNamespace(home) || !identical(get0(name, envir = home), fn)) {
    return(TRUE)
  }
  is.null(language_functions[[name]]) &&
    !getNamespaceName(home) %in% c("base", "stats", "utils", "methods", "graphics", "reckon")
}

capture_function <- function(name, env, params, found) {
  if (!is_user_function(name, env)) {
    return(found)
  }
  fn <- get(name, envir = env, mode = "function")
  formals <- as.list(formals(fn))
  check_depth(c(formals, body(fn)), name)
  source <- list(formals = formals, body = bare_code(body(fn)))
  if (!is.null(found[[name]])) {
    if (!identical(found[[name]], source)) {
      stop_reckon("model", sprintf("The model calls two functions named `%s`. Rename one.", name))
    }
    return(found)
  }
  check_captured_values(name, fn, params)
  found[[name]] <- source
  capture_functions(as_block(c(formals, source$body)), environment(fn), params, found)
}

# A function's free names are the model's parameters, where R would take them from its enclosure.
check_captured_values <- function(name, fn, params) {
  for (free in setdiff(intersect(all.vars(body(fn)), names(params)), names(formals(fn)))) {
    value <- get0(free, envir = environment(fn), mode = "numeric")
    if (!is.null(value) && !identical(as.double(value), as.double(params[[free]]))) {
      stop_reckon("model", sprintf(
        "`%s()` reads `%s`, which has one value in `params` and another where it was defined.",
        name, free
      ), "Pass it as an argument.")
    }
  }
}

# The code as written, or what it gives if that is quoted code or NULL.
written_or_quoted <- function(quosure) {
  code <- rlang::quo_get_expr(quosure)
  if (!is.symbol(code) && !rlang::is_call(code, c("quote", "bquote", "expression", "str2lang", "$", "[["))) {
    return(code)
  }
  value <- tryCatch(rlang::eval_tidy(quosure), error = function(error) FALSE)
  if (is.null(value) || is.language(value)) value else code
}

# Gives the `code` and the source of the user's `functions`, or NULL for no expression.
capture_expression <- function(quosure, name) {
  code <- if (!rlang::quo_is_missing(quosure)) written_or_quoted(quosure)
  if (is.null(code)) {
    return(NULL)
  }
  if (is.expression(code) && length(code) == 1L) code <- code[[1L]]
  if (rlang::is_call(code, "~", n = 1L)) code <- code[[2L]]
  if (!(is.call(code) || is.symbol(code)) || rlang::is_call(code, "function")) {
    stop_argument(name, "an expression in the model's variables", code)
  }
  check_depth(list(code), name)
  code <- bare_code(code)
  list(code = code, functions = capture_functions(code, rlang::quo_get_env(quosure), list()))
}
