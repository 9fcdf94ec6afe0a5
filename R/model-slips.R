# Warns about a model that is legal, but probably not what was meant.

warn_slips <- function(model) {
  compiled <- compile_model(model, model$params)
  for (name in compiled$unscaled) {
    warn_reckon("increment", sprintf(
      "`d(%s)` is an increment, but has a term with no `dt` or draw. If it is a rate, multiply it by `dt`.", name
    ))
  }
  warn_misspelt_state(model, compiled$columns)
}

# A state that never changes is common, and so is a name that is never used. Together they mark a misspelt state.
warn_misspelt_state <- function(model, columns) {
  block <- transition_block(model)
  code <- model$blocks[[block]]
  set <- as.character(set_names_in(code))
  variables <- variable_name(columns$label)
  states <- variables[columns$role == "state"]
  unchanged <- setdiff(states, set)
  unused <- setdiff(set, c(names_read_in(code), variables))
  unused <- unused[!startsWith(unused, ".")]
  if (length(unchanged) == 0L || length(unused) == 0L) {
    return(invisible())
  }
  problem <- sprintf(
    "`%s` sets `%s` but never uses it, and never changes %s.",
    block, unused[1L], listing(ticked(unchanged))
  )
  candidates <- if (block == "flow") sprintf("d(%s)", unchanged) else unchanged
  warn_reckon("unused", problem, suggest_name(unused[1L], candidates))
}

# The states whose increment does not shrink with the sub-step.
unscaled_increments <- function(ctx) {
  if (ctx$name != "flow" || ctx$scheme$solver != "euler") {
    return(NULL)
  }
  dt <- integer()
  if ("dt" %in% ctx$step_inputs) {
    dt <- step_input(ctx, "dt")
  }
  # Beside `dW`, with no `dt` written anywhere, one term without it is enough.
  written <- all.names(ctx$code)
  by_term <- "dW" %in% written && !"dt" %in% written
  is_unscaled <- function(id) {
    terms <- if (by_term) summands(ctx, id) else id
    shrinks <- graph_depends(ctx$graph, terms, dt, or_random = TRUE)
    !all(shrinks) && !all(powers_of_dt(ctx, terms[!shrinks]) %in% Inf)
  }
  states <- names(ctx$layout$states)
  increments <- mget(increment_key(states), ctx$scope)
  owners <- rep(states, lengths(increments))
  ids <- as.integer(unlist(increments))
  unique(owners[vapply(ids, is_unscaled, NA)])
}

# The terms that some nodes add up.
summands <- function(ctx, ids) {
  repeat {
    nodes <- graph_nodes(ctx$graph, ids)
    is_sum <- nodes$op %in% c("add", "subtract")
    if (!any(is_sum)) {
      return(ids)
    }
    terms <- nodes$operands[1:2, is_sum]
    ids <- unique(c(ids[!is_sum], terms))
  }
}
