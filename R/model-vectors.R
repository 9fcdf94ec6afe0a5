# The functions of the model language that build vectors and matrices.

# Lets R's own function arrange the nodes, turning its complaints into the model's.
arranged <- function(ctx, arrangement) {
  complain <- function(condition) {
    if (inherits(condition, "reckon_error")) stop(condition)
    stop_model(ctx, paste0(conditionMessage(condition), "."))
  }
  value <- tryCatch(arrangement, error = identity, warning = identity)
  if (inherits(value, "condition")) complain(value)
  check_size(ctx, length(value))
  value
}

rule_combine <- function(ctx, ...) {
  check_size(ctx, sum(as.double(lengths(..1))))
  value <- unlist(..1)
  if (any(vapply(..1, is_truth, NA))) as_truth(value) else value
}

binding <- function(bind) {
  force(bind)
  function(ctx, ...) {
    check_size(ctx, max(lengths(..1)) * as.double(length(..1)))
    arranged(ctx, do.call(bind, unname(..1)))
  }
}

rule_range <- function(ctx, from, to) {
  from <- fixed_whole(ctx, from, "the start of a range")
  to <- fixed_whole(ctx, to, "the end of a range")
  check_size(ctx, abs(to - from) + 1)
  ids <- constant(ctx, from:to)
  check_operations(ctx, max(ids))
  ids
}

fixed_length <- function(ctx, ids, what) check_size(ctx, fixed_whole(ctx, ids, what, lowest = 0L))

rule_rep <- function(ctx, x, times = 1, each = 1) {
  times <- fixed_whole(ctx, times, "`times`", lowest = 0L, single = FALSE)
  each <- fixed_length(ctx, each, "`each`")
  check_size(ctx, length(x) * max(times, 0) * each)
  arranged(ctx, rep(x, times = times, each = each))
}

rule_matrix <- function(ctx, data, nrow = NULL, ncol = NULL, byrow = FALSE) {
  shape <- list(nrow = nrow, ncol = ncol)
  shape <- lapply(shape[lengths(shape) > 0L], fixed_length, ctx = ctx, what = "a dimension")
  check_size(ctx, prod(unlist(shape)))
  byrow <- fixed_whole(ctx, byrow, "`byrow`") != 0
  arranged(ctx, do.call(matrix, c(list(c(data), byrow = byrow), shape)))
}

rule_diag <- function(ctx, x = 1, nrow = NULL) {
  if (is.matrix(x)) {
    return(diag(x))
  }
  if (is.null(nrow) && length(x) == 1L) {
    return(rule_diag(ctx, constant(ctx, 1), x))
  }
  size <- if (is.null(nrow)) length(x) else fixed_length(ctx, nrow, "`nrow`")
  check_size(ctx, size^2)
  arranged(ctx, `diag<-`(matrix(ctx$zero, size, size), value = x))
}

# Products with a literal zero are dropped, so that a sparse matrix costs only what it holds.
sparse_product <- function(ctx, x, y) {
  product <- rep(ctx$zero, max(length(x), length(y)))
  x <- rep_len(x, length(product))
  y <- rep_len(y, length(product))
  kept <- x != ctx$zero & y != ctx$zero
  if (any(kept)) product[kept] <- emit(ctx, "multiply", x[kept], y[kept])
  product
}

rule_product <- function(ctx, x, y) {
  # As in R, a vector is a row or a column, whichever fits.
  if (!is.matrix(x)) x <- if (length(x) == NROW(y)) t(x) else as.matrix(x)
  if (!is.matrix(y)) y <- if (length(y) == ncol(x)) as.matrix(y) else t(y)
  if (ncol(x) != nrow(y) || length(x) == 0L || length(y) == 0L) {
    stop_model(ctx, sprintf(
      "a %d by %d matrix cannot multiply a %d by %d one.", nrow(x), ncol(x), nrow(y), ncol(y)
    ))
  }
  total <- rep(ctx$zero, check_size(ctx, as.double(nrow(x)) * ncol(y)))
  check_product_operations(ctx, x, y)
  for (k in seq_len(ncol(x))) {
    term <- sparse_product(ctx, x[, k], rep(y[k, ], each = nrow(x)))
    total <- emit(ctx, "add", total, term)
  }
  matrix(total, nrow(x), ncol(y))
}

as_matrix_value <- function(ctx, x) {
  if (!is.matrix(x) || length(x) == 0L) stop_model(ctx, "a matrix is needed here.")
  x
}

running_total <- function(ctx, x) {
  x <- c(x)
  for (i in seq_along(x)[-1L]) x[i] <- emit(ctx, "add", x[i - 1L], x[i])
  x
}

vector_functions <- list(
  c = rule_combine,
  cbind = binding(cbind),
  rbind = binding(rbind),
  `:` = rule_range,
  seq_len = function(ctx, n) constant(ctx, seq_len(fixed_length(ctx, n, "a length"))),
  seq_along = function(ctx, x) constant(ctx, seq_along(x)),
  numeric = function(ctx, length) rep(ctx$zero, fixed_length(ctx, length, "a length")),
  rep = rule_rep,
  rev = function(ctx, x) rev(x),
  matrix = rule_matrix,
  diag = rule_diag,
  t = function(ctx, x) t(x),
  drop = function(ctx, x) drop(x),
  as.numeric = function(ctx, x) as.vector(x),
  length = function(ctx, x) constant(ctx, length(x)),
  nrow = function(ctx, x) constant(ctx, nrow(as_matrix_value(ctx, x))),
  ncol = function(ctx, x) constant(ctx, ncol(as_matrix_value(ctx, x))),
  `%*%` = rule_product,
  cumsum = function(ctx, x) running_total(ctx, x),
  rowSums = function(ctx, x) reduce_columns(ctx, "add", as_matrix_value(ctx, x)),
  colSums = function(ctx, x) reduce_columns(ctx, "add", t(as_matrix_value(ctx, x)))
)

language_functions <- list2env(c(scalar_functions, vector_functions), parent = emptyenv())
