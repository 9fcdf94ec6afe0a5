# The functions of the model language that build vectors and matrices. Their rules are called as those of
# R/model-functions.R are. Sizes must be fixed, and are checked against the limits before anything is built.

# Lets R's own function arrange the nodes, turning its complaints into the model's.
arranged <- function(ctx, arrangement) {
  value <- tryCatch(arrangement, error = identity, warning = identity)
  if (inherits(value, "reckon_error")) stop(value)
  if (inherits(value, "condition")) {
    stop_model(ctx, paste0(conditionMessage(value), "."))
  }
  check_size(ctx, length(value))
  value
}

rule_combine <- function(ctx, ...) {
  parts <- ..1
  sizes <- as.double(lengths(parts))
  check_size(ctx, sum(sizes))
  value <- unlist(parts)
  is_logical <- all(vapply(parts, is_truth, NA))
  if (is_logical) as_truth(value) else value
}

binding <- function(bind) {
  force(bind)
  function(ctx, ...) {
    parts <- unname(..1)
    longest <- as.double(max(lengths(parts)))
    check_size(ctx, longest * length(parts))
    value <- arranged(ctx, do.call(bind, parts))
    if (all(vapply(parts, is_truth, NA))) as_truth(value) else value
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

fixed_length <- function(ctx, ids, what) {
  size <- fixed_whole(ctx, ids, what, lowest = 0L)
  check_size(ctx, size)
}

rule_seq_len <- function(ctx, n) {
  size <- fixed_length(ctx, n, "a length")
  constant(ctx, seq_len(size))
}

rule_numeric <- function(ctx, length) {
  size <- fixed_length(ctx, length, "a length")
  rep(ctx$zero, size)
}

rule_rep <- function(ctx, x, times = 1, each = 1) {
  times <- fixed_whole(ctx, times, "`times`", lowest = 0L, single = FALSE)
  each <- fixed_length(ctx, each, "`each`")
  most_copies <- max(times, 0) * each
  check_size(ctx, length(x) * most_copies)
  like_truth(arranged(ctx, rep(x, times = times, each = each)), x)
}

rule_matrix <- function(ctx, data, nrow = NULL, ncol = NULL, byrow = FALSE) {
  shape <- list(nrow = nrow, ncol = ncol)
  shape <- shape[lengths(shape) > 0L]
  shape <- lapply(shape, fixed_length, ctx = ctx, what = "a dimension")
  check_size(ctx, prod(unlist(shape)))
  byrow <- fixed_whole(ctx, byrow, "`byrow`") != 0
  args <- c(list(c(data), byrow = byrow), shape)
  like_truth(arranged(ctx, do.call(matrix, args)), data)
}

rule_diag <- function(ctx, x = 1, nrow = NULL) {
  if (is.matrix(x)) {
    return(diag(x))
  }
  # As in R, one number alone is the size of an identity matrix.
  if (is.null(nrow) && length(x) == 1L) {
    nrow <- x
    x <- constant(ctx, 1)
  }
  size <- length(x)
  if (!is.null(nrow)) {
    size <- fixed_length(ctx, nrow, "`nrow`")
  }
  check_size(ctx, size^2)
  zeros <- matrix(ctx$zero, size, size)
  arranged(ctx, `diag<-`(zeros, value = x))
}

# Products with a literal zero are dropped, so that a sparse matrix costs only what it holds.
sparse_product <- function(ctx, x, y) {
  zero <- ctx$zero
  size <- max(length(x), length(y))
  x <- rep_len(x, size)
  y <- rep_len(y, size)
  product <- rep(zero, size)
  kept <- x != zero & y != zero
  if (any(kept)) {
    product[kept] <- emit(ctx, "multiply", x[kept], y[kept])
  }
  product
}

rule_product <- function(ctx, x, y) {
  # As in R, a vector is a row or a column, whichever fits.
  if (!is.matrix(x)) {
    is_row <- length(x) == NROW(y)
    x <- if (is_row) t(x) else as.matrix(x)
  }
  if (!is.matrix(y)) {
    is_column <- length(y) == ncol(x)
    y <- if (is_column) as.matrix(y) else t(y)
  }
  rows <- nrow(x)
  inner <- ncol(x)
  columns <- ncol(y)
  if (inner != nrow(y) || min(rows, inner, columns) == 0L) {
    stop_model(ctx, sprintf(
      "a %d by %d matrix cannot multiply a %d by %d one.",
      rows, inner, nrow(y), columns
    ))
  }
  cells <- check_size(ctx, as.double(rows) * columns)
  check_product_operations(ctx, x, y)
  total <- rep(ctx$zero, cells)
  for (k in seq_len(inner)) {
    right <- rep(y[k, ], each = rows)
    term <- sparse_product(ctx, x[, k], right)
    total <- emit(ctx, "add", total, term)
  }
  matrix(total, rows, columns)
}

check_matrix <- function(ctx, x) {
  if (!is.matrix(x) || length(x) == 0L) {
    stop_model(ctx, "a matrix is needed here.")
  }
}

dimension_rule <- function(which) {
  force(which)
  function(ctx, x) {
    check_matrix(ctx, x)
    constant(ctx, dim(x)[which])
  }
}

rule_row_sums <- function(ctx, x) {
  check_matrix(ctx, x)
  reduce_columns(ctx, "add", x)
}

rule_column_sums <- function(ctx, x) {
  check_matrix(ctx, x)
  reduce_columns(ctx, "add", t(x))
}

running_total <- function(ctx, x) {
  x <- c(x)
  for (i in seq_along(x)[-1L]) {
    before <- x[i - 1L]
    x[i] <- emit(ctx, "add", before, x[i])
  }
  x
}

rule_in <- function(ctx, x, table) {
  check_size(ctx, as.double(length(x)) * length(table))
  if (length(table) == 0L) {
    return(as_truth(rep(ctx$zero, length(x))))
  }
  # As in R, NaN is in no table.
  equal <- derive(ctx, quote(!is_missing(x) & x == y), x = c(x), y = rep(c(table), each = length(x)))
  as_truth(reduce_columns(ctx, "logical_or", matrix(equal, length(x))))
}

vector_functions <- list(
  c = rule_combine,
  cbind = binding(cbind),
  rbind = binding(rbind),
  `:` = rule_range,
  seq_len = rule_seq_len,
  seq_along = function(ctx, x) constant(ctx, seq_along(x)),
  numeric = rule_numeric,
  rep = rule_rep,
  rev = function(ctx, x) like_truth(rev(x), x),
  matrix = rule_matrix,
  diag = rule_diag,
  t = function(ctx, x) t(x),
  drop = function(ctx, x) drop(x),
  as.numeric = function(ctx, x) as.vector(x),
  length = function(ctx, x) constant(ctx, length(x)),
  nrow = dimension_rule(1L),
  ncol = dimension_rule(2L),
  `%*%` = rule_product,
  cumsum = running_total,
  rowSums = rule_row_sums,
  colSums = rule_column_sums,
  `%in%` = rule_in,
  solve = rule_solve,
  chol = rule_chol,
  periodic_basis = rule_periodic_basis
)

language_functions <- list2env(c(scalar_functions, probability_functions, vector_functions), parent = emptyenv())

# These see their arguments as code. Unlike the `special_forms`, they give way to a user's function of the same name.
code_functions <- list(
  outer = translate_outer,
  lookup = translate_lookup,
  jump = translate_jump,
  impulse = translate_impulse
)
