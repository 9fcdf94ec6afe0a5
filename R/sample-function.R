# The same kind of target as a block gives, from an R function.

read_bound <- function(end, name, default, start) {
  named <- !is.null(names(end))
  fits <- if (named) {
    rlang::is_dictionaryish(end) && all(names(end) %in% names(start))
  } else {
    length(end) %in% c(1L, length(start))
  }
  if (!is_plain_numbers(end) || !fits) {
    stop_argument(name, "one number, one for each of `start`, or numbers named as some of `start` are", end)
  }
  if (!named) {
    return(rep_len(as.double(end), length(start)))
  }
  replace(rep(default, length(start)), match(names(end), names(start)), end)
}

function_target <- function(fn, start, lower, upper, data) {
  if (!is_plain_numbers(start) || length(start) == 0L || !all(is.finite(start))) {
    stop_argument("start", "a vector of numbers at which the log density is finite", start)
  }
  ends <- list(lower = read_bound(lower, "lower", -Inf, start), upper = read_bound(upper, "upper", Inf, start))
  if (!all(ends$lower < start & start < ends$upper)) {
    stop_reckon("argument", "`start` must lie strictly between `lower` and `upper`.")
  }
  ctx <- new_algebra("the bounds")
  states <- source_nodes(ctx, "state", length(start))
  map <- function(name) mapped(ctx, name, states, lapply(ends, constant, ctx = ctx))
  values <- as_stage(ctx, map("from"))
  slopes <- as_stage(ctx, total_of(ctx, map("slope")))
  density <- function(points) {
    inside <- colSums(t(points) > ends$lower & t(points) < ends$upper) == length(start)
    replace(rep(-Inf, nrow(points)), inside, call_density(fn, points[inside, , drop = FALSE], names(start), data))
  }
  stage <- function(body) {
    list(
      name = "density", callback = function(points, ...) c(body(points)), step_inputs = 0L, states = length(start),
      outputs = 2L
    )
  }
  labels <- if (rlang::is_dictionaryish(start)) names(start) else element_labels("x", start)
  list(
    columns = list(
      label = labels, angle = logical(length(start)), levels = integer(length(start)),
      role = rep("state", length(start))
    ),
    size = length(start), params = list(), values = values, reals = values, plain_values = as_stage(ctx, states),
    unknowns = list(label = labels, whole = logical(length(start))),
    start = run_stage(as_stage(ctx, map("to")), list(), t(as.double(start))),
    line = stage(function(points) cbind(run_stage(slopes, list(), points), density(run_stage(values, list(), points)))),
    plain = stage(function(points) cbind(numeric(nrow(points)), density(points)))
  )
}

call_density <- function(fn, points, names, data) {
  colnames(points) <- names
  values <- withCallingHandlers(
    lapply(seq_len(nrow(points)), function(i) if (is.null(data)) fn(points[i, ]) else fn(points[i, ], data)),
    error = function(error) stop_reckon("model", paste("The log density failed:", conditionMessage(error)))
  )
  if (any(lengths(values) != 1L) || !(is.numeric(unlist(values)) || all(is.na(values)))) {
    stop_reckon("model", "The log density must return one number.")
  }
  as.double(unlist(values))
}
