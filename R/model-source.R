# Captures a model's source: its blocks, and the user's functions that they call. What comes out is plain code, with
# no environment, so a model can be saved and sent to another process.

statement_heads <- c("{", "~", "<-", "=", "for", "while", "if", "jump")

# A block is written in place, or is an expression that gives quoted code. Gives a call of `{`, or NULL for no block.
capture_block <- function(quosure, name) {
  code <- rlang::quo_get_expr(quosure)
  if (rlang::is_missing(code)) {
    return(NULL)
  }
  is_written <- rlang::is_call(code, statement_heads) || rlang::is_quosure(code)
  if (!is_written) {
    code <- evaluate_block(quosure, name)
  }
  if (is.null(code)) {
    return(NULL)
  }
  has_lines <- is.list(code) || is.expression(code)
  lines <- if (has_lines) as.list(code) else list(code)
  if (!all(vapply(lines, is.call, NA))) {
    stop_argument(name, "a block in braces or quoted code", code)
  }
  check_depth(lines, name)
  lines <- lapply(unname(lines), bare_code)
  if (length(lines) == 1L && rlang::is_call(lines[[1L]], "{")) {
    return(lines[[1L]])
  }
  as_block(lines)
}

evaluate_block <- function(quosure, name) {
  tryCatch(rlang::eval_tidy(quosure), error = function(error) {
    stop_reckon(
      "argument",
      sprintf("`%s` must be a block in braces, or give quoted code.", name),
      conditionMessage(error)
    )
  })
}

# Measured level by level, because R's own walkers would overflow the stack on very deep code.
check_depth <- function(level, name) {
  size <- 0
  deepest <- limits$terms + limits$nesting
  for (depth in seq_len(deepest)) {
    calls <- level[vapply(level, is.call, NA)]
    parts <- lapply(calls, call_parts)
    level <- unlist(parts, recursive = FALSE, use.names = FALSE)
    if (length(level) == 0L) {
      return(invisible())
    }
    size <- size + length(level)
    if (size > limits$operations) break
  }
  stop_reckon("limit", sprintf(
    "`%s` is too long or too deeply nested. Use temporaries, loops, or `sum()` of a vector.", name
  ))
}

# A call's function and arguments, whatever its class.
call_parts <- function(code) as.list(unclass(code))

# The code without source references, environments or quosures, so that it saves as plain text would. First operands
# are followed by a loop and not by recursion, as a long sum nests in them.
bare_code <- function(code, depth = 0L) {
  if (depth > limits$nesting) {
    stop_reckon("limit", sprintf("The code is nested more than %d deep. Use temporaries.", limits$nesting))
  }
  chain <- list()
  while (is.call(code)) {
    parts <- call_parts(code)
    if (rlang::is_quosure(code)) {
      parts[[1L]] <- as.symbol("(")
    }
    if (identical(parts[[1L]], as.symbol("function"))) {
      parts <- utils::head(parts, 3L)
    }
    chain[[length(chain) + 1L]] <- parts
    if (length(parts) < 2L || !is.call(parts[[2L]])) break
    code <- parts[[2L]]
  }
  # From the inside out, `code` is the first operand of the next call.
  for (parts in rev(chain)) {
    nested <- which(vapply(parts, is.call, NA))
    for (i in nested) {
      if (i == 2L) {
        parts[[i]] <- code
      } else {
        parts[[i]] <- bare_code(parts[[i]], depth + 1L)
      }
    }
    code <- as.call(parts)
  }
  code
}

# Whether a name appears as a function, whether or not it is also a variable, as `f` is in f(f).
is_called <- function(name, code) {
  appearances <- sum(all.names(code) == name)
  as_variable <- sum(all.vars(code, unique = FALSE) == name)
  appearances > as_variable || is_passed_to_outer(name, code)
}

is_passed_to_outer <- function(name, code) {
  level <- list(code)
  while (length(level) > 0L) {
    level <- level[vapply(level, function(part) "outer" %in% all.names(part), NA)]
    for (call in Filter(function(part) head_name(part) == "outer", level)) {
      if (any(vapply(as.list(call)[-(1:3)], rlang::is_symbol, NA, name))) {
        return(TRUE)
      }
    }
    level <- inner_calls(level)
  }
  FALSE
}

# The source of each function of the user's that the code calls, directly or not, added to those `found`.
capture_functions <- function(code, env, params, found = list()) {
  reserved <- c(names(special_forms), reserved_distributions(), "d", "return")
  variables <- setdiff(all.vars(code), reserved)
  functions <- setdiff(all.names(code), c(variables, reserved))
  for (name in c(functions, variables)) {
    if (is_user_function(name, env) && is_called(name, code)) {
      found <- capture_function(name, env, params, found)
    }
  }
  found
}

# Outside `~`, the names of these distributions may also be those of a user's functions.
reserved_distributions <- function() {
  setdiff(distribution_names(), c("weibull", "beta_binomial", "dirichlet", "mixture", "gamma_noise"))
}

# The packages whose functions are never inlined.
own_packages <- c("base", "stats", "utils", "methods", "graphics", "reckon")

# Another package's function counts as the user's unless the language has one of that name.
is_user_function <- function(name, env) {
  fn <- get0(name, envir = env, mode = "function")
  if (!rlang::is_closure(fn)) {
    return(FALSE)
  }
  home <- topenv(environment(fn))
  is_from_package <- isNamespace(home) && identical(get0(name, envir = home), fn)
  if (!is_from_package) {
    return(TRUE)
  }
  is.null(language_functions[[name]]) &&
    !name %in% c(names(code_functions), distribution_names()) &&
    !getNamespaceName(home) %in% own_packages
}

capture_function <- function(name, env, params, found) {
  fn <- get(name, envir = env, mode = "function")
  formals <- as.list(formals(fn))
  check_depth(c(formals, body(fn)), name)
  body <- bare_code(body(fn))
  source <- list(formals = formals, body = body)
  earlier <- found[[name]]
  if (!is.null(earlier)) {
    if (!identical(earlier, source)) {
      stop_reckon("model", sprintf("The model calls two functions named `%s`. Rename one.", name))
    }
    return(found)
  }
  check_captured_values(name, fn, params)
  found[[name]] <- source
  code <- as_block(c(formals, body))
  capture_functions(code, environment(fn), params, found)
}

# A function's free names are the model's parameters, where R would take them from its enclosure.
check_captured_values <- function(name, fn, params) {
  free_names <- setdiff(all.vars(body(fn)), names(formals(fn)))
  for (free in intersect(free_names, names(params))) {
    enclosed <- get0(free, envir = environment(fn), mode = "numeric")
    if (is.null(enclosed)) next
    if (!identical(as.double(enclosed), as.double(params[[free]]))) {
      stop_reckon(
        "model",
        sprintf("`%s()` reads `%s`, which has one value in `params` and another where it was defined.", name, free),
        "Pass it as an argument."
      )
    }
  }
}

# The calls that may give quoted code.
quoting_heads <- c("quote", "bquote", "expression", "str2lang", "$", "[[")

# The code as written, or what it gives if that is quoted code or NULL.
written_or_quoted <- function(quosure) {
  code <- rlang::quo_get_expr(quosure)
  if (!is.symbol(code) && !rlang::is_call(code, quoting_heads)) {
    return(code)
  }
  value <- tryCatch(rlang::eval_tidy(quosure), error = function(error) FALSE)
  is_quoted <- is.null(value) || is.language(value)
  if (is_quoted) value else code
}

# Gives the `code` and the source of the user's `functions`, or NULL for no expression.
capture_expression <- function(quosure, name) {
  if (rlang::quo_is_missing(quosure)) {
    return(NULL)
  }
  code <- written_or_quoted(quosure)
  if (is.null(code)) {
    return(NULL)
  }
  if (is.expression(code) && length(code) == 1L) {
    code <- code[[1L]]
  }
  if (rlang::is_call(code, "~", n = 1L)) {
    code <- code[[2L]]
  }
  is_code <- is.call(code) || is.symbol(code)
  if (!is_code || rlang::is_call(code, "function")) {
    stop_argument(name, "an expression in the model's variables", code)
  }
  check_depth(list(code), name)
  code <- bare_code(code)
  env <- rlang::quo_get_env(quosure)
  list(
    code = code,
    functions = capture_functions(code, env, params = list())
  )
}
