# Warnings about a model that is legal, but probably not what was meant.

warn_slips <- function(model) {
  compiled <- compile_model(model, model$params)
  for (name in compiled$unscaled) {
    warn_reckon("increment", sprintf(
      "`d(%s)` is an increment, but has a term with no `dt` or draw. If it is a rate, multiply it by `dt`.", name
    ))
  }
  block <- if (is.null(model$blocks$flow)) "step" else "flow"
  code <- model$blocks[[block]]
  idle <- setdiff(unique(variable_name(compiled$columns$label[compiled$columns$role == "state"])), set_names_in(code))
  wasted <- setdiff(set_names_in(code), c(names_read_in(code), variable_name(compiled$columns$label)))
  wasted <- wasted[!startsWith(as.character(wasted), ".")]
  # Either alone is common; together they are the mark of a misspelt state.
  if (length(idle) > 0L && length(wasted) > 0L) {
    warn_reckon("unused", sprintf(
      "`%s` sets `%s` but never uses it, and never changes %s.", block, wasted[1L], listing(ticked(idle))
    ), suggest_name(wasted[1L], if (block == "flow") sprintf("d(%s)", idle) else idle))
  }
}

set_names_in <- function(code) {
  if (is_assignment(code)) {
    observed_names(call("~", code[[2L]], 0))
  } else if (rlang::is_call(code, c("{", "if", "for"))) {
    unique(unlist(lapply(as.list(code)[-1L], set_names_in)))
  }
}

names_read_in <- function(code) {
  if (is_assignment(code)) {
    c(setdiff(all.vars(code[[2L]]), set_names_in(code)), all.vars(code[[3L]]))
  } else if (rlang::is_call(code, c("{", "if", "for"))) {
    unlist(lapply(as.list(code)[-1L], names_read_in))
  } else {
    all.vars(code)
  }
}

# The states whose increment does not shrink with the sub-step.
unscaled_increments <- function(ctx) {
  seeds <- if ("dt" %in% ctx$step_inputs) step_input(ctx, "dt") else integer()
  states <- if (ctx$name == "flow") names(ctx$layout$states)
  increments <- mget(increment_key(states), ctx$scope)
  ids <- as.integer(unlist(increments))
  unscaled <- function(ids) any(ids != ctx$zero & !graph_depends(ctx$graph, ids, seeds, TRUE))
  # Beside `dW`, with no `dt` written anywhere, one term without it is enough.
  by_term <- identical(c("dW", "dt") %in% all.names(ctx$code), c(TRUE, FALSE))
  marked <- vapply(ids, function(id) unscaled(if (by_term) summands(ctx, id) else id), NA)
  unique(rep(states, lengths(increments))[marked])
}

summands <- function(ctx, ids) {
  repeat {
    nodes <- graph_nodes(ctx$graph, ids)
    sums <- nodes$op %in% c("add", "subtract")
    if (!any(sums)) {
      return(ids)
    }
    ids <- unique(c(ids[!sums], nodes$operands[1:2, sums]))
  }
}
