# A loss is an expression in a row's states, inputs and observed variables.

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

plain_expression <- function(code) list(code = code, functions = list())

variable_code <- function(label) {
  name <- variable_name(label)
  if (name == label) {
    return(as.symbol(name))
  }
  indices <- strsplit(substring(label, nchar(name) + 2L, nchar(label) - 1L), ",")[[1L]]
  as.call(c(as.symbol("["), as.symbol(name), as.list(as.double(indices))))
}

# The squared distance of some inputs from their targets.
distance_code <- function(target, columns) {
  terms <- Map(names(target), target, f = function(input, label) {
    gap <- call("-", variable_code(label), as.symbol(input))
    if (label %in% columns$label[columns$angle]) bquote(atan2(sin(.(gap)), cos(.(gap)))^2) else bquote((.(gap))^2)
  })
  Reduce(function(x, y) call("+", x, y), terms)
}

policy_loss <- function(policy, columns) {
  switch(policy$kind,
    lookahead = policy$loss,
    within = plain_expression(bquote(.(distance_code(policy$target, columns)) > .(policy$radius^2))),
    below = plain_expression(Reduce(
      function(x, y) call("|", x, y),
      Map(function(label, limit) call(">", variable_code(label), limit), names(policy$limit), policy$limit)
    ))
  )
}

# Adds a `loss` stage to a job that draws its observed variables. It reads the job's columns and rows.
with_loss <- function(job, loss) {
  columns <- job_columns(job)
  compiled <- job$compiled
  key <- paste("loss", rlang::hash(list(loss, job$params)))
  translated <- derived(compiled, key, translate_loss(job, loss, columns))
  job$compiled$givens$observe <- translated$givens
  job$loss <- translated$stage
  job
}

translate_loss <- function(job, loss, columns) {
  model <- list(inputs = job$model$inputs, functions = c(loss$functions, job$model$functions))
  ctx <- new_context("loss", loss$code, model, job$params, new_layout(character()))
  ctx$givens <- job$compiled$givens$observe
  shown <- which(is_shown(columns))
  positions <- split(shown, variable_name(columns$label[shown]))
  shaped <- job$compiled$contexts$init$layout$states
  scope <- list2env(lapply(replace(positions, names(shaped), shaped), read_columns, ctx = ctx), parent = emptyenv())
  value <- value_of(loss$code, scope, ctx)
  if (length(value) != 1L) stop_model(ctx, sprintf("this must give one number, not %d. Use `sum()`.", length(value)))
  if (graph_depends(ctx$graph, value, integer(), TRUE)) {
    stop_model(ctx, "a loss cannot draw. Put the draw in the model.")
  }
  list(stage = as_stage(ctx, value), givens = ctx$givens)
}
