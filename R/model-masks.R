# Logical indices. One that is fixed picks elements as R does. One that varies would give each particle a vector of
# another length, so `x[test]` keeps all its elements and carries the test as its `mask`. Such a value may go through
# elementwise functions, and must end in a total or in `y[test] <- `.

mask_of <- function(value) attr(value, "mask")

with_mask <- function(value, mask) {
  attr(value, "mask") <- mask
  value
}

stop_masked <- function(ctx) {
  stop_model(
    ctx,
    "a logical index that varies gives a vector of no fixed length.",
    "Use it within a total such as `sum()`, or as in `x[test] <- y[test]`, or use `ifelse()`."
  )
}

check_unmasked <- function(ctx, value) {
  if (!is.null(mask_of(value))) stop_masked(ctx)
}

logical_subscript <- function(ids, extent, ctx) {
  if (length(ids) == 0L || extent == 0L || extent %% length(ids) != 0L) {
    stop_model(ctx, sprintf("a logical index of length %d does not match %d.", length(ids), extent))
  }
  ids <- rep_len(as.vector(ids), extent)
  if (any(graph_nodes(ctx$graph, ids)$level > parameter_level)) {
    return(list(mask = ids))
  }
  tests <- fixed_numbers(ctx, ids, "an index")
  if (anyNA(tests)) {
    stop_model(ctx, "a logical index is NaN.")
  }
  list(fixed = which(tests != 0))
}

# The mask of an elementwise function of these values, or NULL if none has one.
shared_mask <- function(ctx, values) {
  mask <- NULL
  for (value in values) {
    mask <- mask %||% mask_of(value)
  }
  if (is.null(mask)) {
    return(NULL)
  }
  for (value in values) {
    own <- mask_of(value)
    fits <- if (is.null(own)) length(value) == 1L else identical(own, mask)
    if (!fits) stop_masked(ctx)
  }
  mask
}

# What stands in for the elements that a total leaves out.
neutral_elements <- c(sum = 0, prod = 1, min = Inf, max = -Inf, any = 0, all = 1)

masked_totals <- alist(
  length = sum(mask),
  mean = sum(pick(mask, x, 0)) / sum(mask)
)

# Calls a function of the language, by way of `apply(values)`, where some value has a mask.
call_masked <- function(ctx, name, values, apply) {
  if (name %in% names(neutral_elements)) {
    neutral <- constant(ctx, neutral_elements[[name]])
    return(apply(lapply(values, fill_masked, neutral, ctx)))
  }
  if (name %in% names(masked_totals)) {
    x <- values[[1L]]
    return(derive(ctx, masked_totals[[name]], x = as.vector(x), mask = mask_of(x)))
  }
  if (!name %in% c(names(scalar_functions), names(probability_functions))) stop_masked(ctx)
  mask <- shared_mask(ctx, values)
  value <- apply(lapply(values, with_mask, NULL))
  with_mask(value, mask)
}

# `otherwise` takes the place of the elements that are left out.
fill_masked <- function(value, otherwise, ctx) {
  mask <- mask_of(value)
  if (is.null(mask)) {
    return(value)
  }
  emit(ctx, "select", mask, value, otherwise)
}

replace_masked <- function(ctx, target, mask, value) {
  check_wholly_set(ctx, target)
  mask <- shared_mask(ctx, list(with_mask(target, mask), value))
  target[] <- emit(ctx, "select", mask, as.vector(value), as.vector(target))
  target
}
