# Explains a NaN. The engine finds the node that made it, and the model is translated again as far
# as the line that creates that node.

watch_statement <- function(expr, scope, ctx, distribution = NULL) {
  if (is.null(ctx$watch) || graph_size(ctx$graph) <= ctx$watch$node) {
    return(invisible())
  }
  if (exists(internal_marker, envir = scope)) {
    return(invisible())
  }
  values <- ctx$watch$values
  stop_model(
    ctx, kind = "nan", sprintf("this gave NaN at %s.", ctx$watch$when),
    explain_arguments(distribution, values), explain_index(ctx), show_names(expr, scope, ctx), ctx$watch$hint
  )
}

explain_arguments <- function(distribution, values) {
  args <- lapply(distribution$args, function(ids) values[ids + 1L])
  for (i in seq_along(distribution$domains)) {
    name <- names(distribution$domains)[i]
    domain <- domains[[distribution$domains[[i]]]]
    broken <- which(!eval(domain$formula, c(args, list(x = args[[name]]))))
    if (length(broken) > 0L) {
      shown <- show_numbers(args[[name]][broken[1L]])
      return(sprintf("`%s` must be %s, but is %s.", name, domain$text, shown))
    }
  }
  distribution$note
}

explain_index <- function(ctx) {
  if (ctx$watch$node %in% ctx$indices) "An index is outside its vector."
}

show_names <- function(expr, scope, ctx) {
  values <- ctx$watch$values
  shown <- lapply(all.vars(expr), function(name) {
    datum <- if (paste0("data:", name) %in% ctx$step_inputs) step_input(ctx, paste0("data:", name))
    ids <- get0(name, envir = scope) %||% ctx$globals[[name]] %||% datum
    numbers <- values[ids + 1L]
    if (!all(is.na(numbers))) show_assignment(name, numbers)
  })
  shown <- unlist(shown)
  if (length(shown) > 0L) paste0("There, ", listing(shown, most = 12L), ".")
}

show_assignment <- function(name, numbers) {
  shown <- show_numbers(utils::head(numbers, 6L))
  if (length(numbers) > 1L) {
    shown <- sprintf("c(%s%s)", toString(shown), if (length(numbers) > 6L) ", ..." else "")
  }
  paste(name, "=", shown)
}

stop_fault <- function(fault, spec, when) {
  if (!is.null(fault$cause)) stop_breakdown(fault, when)
  if (inherits(spec$model, "reckon_callback_model")) stop_callback_fault(fault, spec, when)
  if (grepl(" (by moments|with its weight)$", fault$block)) {
    stop_reckon(
      "nan", sprintf("`%s` gave NaN or an infinite density at %s.", sub(" .*", "", fault$block), when),
      "`particle_filter()` with its default method, or `simulate()`, names the line."
    )
  }
  if (is.nan(fault$values[fault$node + 1L])) {
    gaussian <- if (endsWith(fault$block, "Gaussian")) spec$gaussian else character()
    translate_model(spec$model, spec$params, gaussian, watch = c(fault, list(when = when, hint = spec$nan_hint)))
    stop_reckon("nan", sprintf("`%s` gave NaN at %s.", fault$block, when))
  }
  stop_reckon(
    "nan", sprintf("In `observe`, the density of the data is infinite at %s.", when),
    "A gamma or beta density can be infinite at the edge of its range. Use `censored()` for such values."
  )
}

grid_problems <- c(
  grid = "the states are not finite, or take more than 5,000 whole values",
  density = "the states have no density, as when a noise is zero",
  weight = "some paths do not depend smoothly on their noise"
)

stop_breakdown <- function(fault, when) {
  if (fault$cause %in% names(grid_problems)) {
    stop_reckon(
      "method", sprintf("The grid fails at %s: %s.", when, grid_problems[[fault$cause]]), "Use `particle_filter()`."
    )
  }
  problem <- switch(fault$cause,
    value = "its values are no longer finite.",
    slope = "it has no finite derivative at the mean. `method = \"statistical\"` needs none.",
    noise = "the linear model has an observation with no noise."
  )
  stop_reckon(
    "method", sprintf("`%s` cannot be made linear at %s: %s", sub(" .*", "", fault$block), when, problem),
    "`particle_filter()` and `predict(method = \"crude\")` make no approximation."
  )
}
