# The free parameters of a fit by maximum likelihood. Optimisers move on the whole line, so bounds and simplexes
# always hold.
#
# A space has the `positions` of the free elements among the flat parameters, their `labels`, `lower` and `upper`
# bounds, the `simplexes` as lists of elements, and for each coordinate of the line the element that is its `owner`.

check_free <- function(free) {
  if (is.character(free) && is.null(names(free))) free <- stats::setNames(vector("list", length(free)), free)
  if (length(free) == 0L || !(is.list(free) || is.character(free)) || !rlang::is_dictionaryish(free)) {
    stop_argument("free", "names of parameters, or a list such as list(sigma = c(0, Inf), p = \"simplex\")", free)
  }
  free
}

read_free <- function(free, params) {
  free <- check_free(free)
  labels <- parameter_labels(params)
  owners <- rep(names(params), lengths(params))
  space <- list(positions = integer(), lower = numeric(), upper = numeric(), simplexes = list())
  for (name in names(free)) {
    positions <- which(owners == name | labels == name)
    if (length(positions) == 0L) {
      stop_reckon(
        "argument", sprintf("`free` names `%s`, which is not a parameter.", name), suggest_name(name, names(params))
      )
    }
    if (any(positions %in% space$positions)) stop_reckon("argument", sprintf("`free` names `%s` twice.", name))
    range <- free_range(free[[name]], name, length(positions))
    if (identical(free[[name]], "simplex")) {
      rows <- if (is.matrix(params[[name]]) && min(dim(params[[name]])) > 1L) c(row(params[[name]])) else 1L
      space$simplexes <- c(space$simplexes, unname(split(length(space$positions) + seq_along(positions), rows)))
    }
    space[1:3] <- Map(
      c, space[1:3], list(positions, rep(range[1L], length(positions)), rep(range[2L], length(positions)))
    )
  }
  last <- vapply(space$simplexes, max, 0L)
  c(space, list(
    labels = labels[space$positions], names = owners[space$positions], owner = setdiff(seq_along(space$positions), last)
  ))
}

free_range <- function(range, name, size) {
  if (identical(range, "simplex") && size > 1L) {
    return(c(0, 1))
  }
  range <- range %||% c(-Inf, Inf)
  if (!is.numeric(range) || length(range) != 2L || !isTRUE(range[1L] < range[2L])) {
    stop_argument(paste0("free$", name), "a lower and an upper bound, or for several elements \"simplex\"", range)
  }
  as.double(range)
}

# The free elements' nodes, from those of the line. A simplex's coordinates are log ratios to its last element.
free_nodes <- function(ctx, space, line) {
  all <- replace(rep(ctx$zero, length(space$positions)), space$owner, line)
  values <- transformed(ctx, "constrain", all, lapply(space[c("lower", "upper")], constant, ctx = ctx))
  for (members in space$simplexes) {
    values[members] <- derive(ctx, quote(exp(v - max(v)) / sum(exp(v - max(v)))), v = all[members])
  }
  values
}

# Gives a function from rows of points on the line to rows of the free elements.
free_values <- function(space) {
  ctx <- new_algebra("the parameters")
  stage <- as_stage(ctx, free_nodes(ctx, space, source_nodes(ctx, "state", length(space$owner))))
  function(points) run_stage(stage, list(), if (is.matrix(points)) points else t(points))
}

# The same for rows of all the flat parameters.
free_flats <- function(space, params) {
  values <- free_values(space)
  flat <- parameter_vector(params)
  function(points) {
    own <- values(points)
    `[<-`(matrix(flat, nrow(own), length(flat), byrow = TRUE), , space$positions, own)
  }
}

to_line <- function(space, values) {
  for (i in which(!(values > space$lower & values < space$upper))) {
    stop_reckon("argument", sprintf(
      "`%s` starts at %s, which is not strictly between its bounds of %s and %s. Start it elsewhere with `params`.",
      space$labels[i], show_numbers(values[i]), space$lower[i], space$upper[i]
    ))
  }
  gap <- function(x) log(ifelse(is.finite(x), x, 1))
  line <- ifelse(
    is.finite(space$lower) | is.finite(space$upper), gap(values - space$lower) - gap(space$upper - values), values
  )
  for (members in space$simplexes) line[members] <- log(values[members] / values[max(members)])
  line[space$owner]
}

is_unbounded <- function(space) (space$lower == -Inf & space$upper == Inf)[space$owner]

# A large change in each coordinate: 1 on a log or logit scale, and otherwise the value's own size.
line_scales <- function(space, point) {
  ifelse(is_unbounded(space) & point != 0, pmax(abs(point), pmin(1, 10 * abs(point))), 1)
}

# The first start is the parameters' own values.
read_starts <- function(starts, space, params, seed) {
  own <- to_line(space, parameter_vector(params)[space$positions])
  if (is.data.frame(starts)) starts <- lapply(seq_len(nrow(starts)), function(i) as.list(starts[i, , drop = FALSE]))
  if (is.list(starts) && length(starts) > 0L) {
    if (!is.null(names(starts))) starts <- list(starts)
    return(lapply(starts, function(start) {
      for (name in setdiff(names(start), space$names)) {
        stop_reckon("argument", sprintf("`starts` sets `%s`, which is not free.", name))
      }
      flat <- parameter_vector(override_params(params, start))
      if (length(flat) != length(parameter_vector(params))) {
        stop_reckon("argument", "`starts` changes the length of a parameter.")
      }
      to_line(space, flat[space$positions])
    }))
  }
  generator <- new_generator(seed, "starts")
  others <- lapply(
    seq_len(check_count(starts, "starts", 1e4) - 1L),
    function(i) own + line_scales(space, own) * c(generator$normal(1L, length(own)))
  )
  c(list(own), others)
}
