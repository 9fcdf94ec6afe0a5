# The elementwise functions and reductions of the model language. A rule takes the context and then the function's own
# arguments as values, and gives a value. A rule with `...` gets them as one list.

unary_op <- function(op) {
  force(op)
  function(ctx, x) emit(ctx, op, x)
}

binary_op <- function(op) {
  force(op)
  function(ctx, x, y) {
    emit(ctx, op, x, y)
  }
}

comparison <- function(op) {
  force(op)
  function(ctx, x, y) {
    as_truth(emit(ctx, op, x, y))
  }
}

reversed_comparison <- function(op) {
  force(op)
  function(ctx, x, y) {
    as_truth(emit(ctx, op, y, x))
  }
}

scalar_logic <- function(op) {
  force(op)
  function(ctx, x, y) {
    if (length(x) != 1L || length(y) != 1L) {
      stop_model(ctx, "`&&` and `||` take single values. Use `&` or `|` for vectors.")
    }
    as_truth(emit(ctx, op, x, y))
  }
}

by_formula <- function(formula) {
  force(formula)
  function(ctx, x) derive(ctx, formula, x = x)
}

by_binary_formula <- function(formula) {
  force(formula)
  function(ctx, x, y) {
    derive(ctx, formula, x = x, y = y)
  }
}

parallel_op <- function(op) {
  force(op)
  function(ctx, ...) {
    combine <- function(x, y) emit(ctx, op, x, y)
    Reduce(combine, ..1)
  }
}

# Combines the columns of a matrix of nodes, in pairs so that few calls are needed.
reduce_columns <- function(ctx, op, x) {
  while (ncol(x) > 1L) {
    count <- ncol(x)
    even <- 2L * seq_len(count %/% 2L)
    left <- c(x[, even - 1L])
    right <- c(x[, even])
    pairs <- emit(ctx, op, left, right)
    unpaired <- if (count %% 2L == 1L) x[, count]
    x <- matrix(c(pairs, unpaired), nrow(x))
  }
  c(x)
}

reduce_all <- function(ctx, op, x) {
  if (length(x) == 0L) stop_empty(ctx)
  reduce_columns(ctx, op, matrix(x, 1L))
}

# `empty` is the result for no elements, if there is one.
reduction <- function(op, empty = NULL) {
  force(op)
  force(empty)
  function(ctx, ...) {
    start <- if (!is.null(empty)) constant(ctx, empty)
    elements <- c(start, unlist(..1))
    total <- reduce_all(ctx, op, elements)
    if (startsWith(op, "logical")) as_truth(total) else total
  }
}

standardised <- function(ctx, x, location, scale) {
  centred <- emit(ctx, "subtract", x, location)
  emit(ctx, "divide", centred, scale)
}

# NaN unless the formula holds for `x`.
require_that <- function(ctx, formula, x, ...) {
  holds <- derive(ctx, formula, x = x, ...)
  emit(ctx, "require", holds, x)
}

rule_ifelse <- function(ctx, test, yes, no) {
  longest <- max(length(yes), length(no))
  if (longest > length(test)) {
    stop_model(ctx, "`ifelse()` would drop elements, as its test is the shorter. Use `if`.")
  }
  value <- emit(ctx, "select", test, yes, no)
  if (is_truth(yes)) like_truth(value, no) else value
}

# An observed name stands for a draw where its datum is missing, so it is the datum that is tested.
rule_is_na <- function(ctx, x) {
  ctx$tested <- c(ctx$tested, x)
  found <- match(x, ctx$data_values$value)
  is_datum <- !is.na(found)
  x[is_datum] <- ctx$data_values$datum[found[is_datum]]
  as_truth(emit(ctx, "is_missing", x))
}

rule_is_finite <- function(ctx, x) {
  derive(ctx, quote(!is.na(x) & abs(x) < Inf), x = x)
}

rule_log <- function(ctx, x, base = NULL) {
  value <- emit(ctx, "log", x)
  if (is.null(base)) {
    return(value)
  }
  log_base <- emit(ctx, "log", base)
  emit(ctx, "divide", value, log_base)
}

rule_plogis <- function(ctx, q, location = 0, scale = 1) {
  z <- standardised(ctx, q, location, scale)
  derive(ctx, quote(1 / (1 + exp(-z))), z = z)
}

rule_qlogis <- function(ctx, p) {
  derive(ctx, quote(log(p / (1 - p))), p = p)
}

# The functions that are one operation of the graph, under the same name.
direct_functions <- c(
  "abs", "sign", "floor", "round", "sqrt", "exp", "expm1", "log1p", "sin", "cos", "tan", "asin",
  "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "lgamma"
)

scalar_functions <- c(
  sapply(direct_functions, unary_op, simplify = FALSE),
  list(
    `^` = binary_op("power"),
    `%%` = binary_op("modulo"),
    `%/%` = by_binary_formula(quote(pick(
      y == 0 | abs(x) == Inf,
      x / y,
      round((x - x %% y) / y)
    ))),
    `<` = comparison("less"),
    `<=` = comparison("less_equal"),
    `>` = reversed_comparison("less"),
    `>=` = reversed_comparison("less_equal"),
    `==` = comparison("equal"),
    `!=` = by_binary_formula(quote(!(x == y))),
    `!` = function(ctx, x) as_truth(emit(ctx, "logical_not", x)),
    `&` = comparison("logical_and"),
    `|` = comparison("logical_or"),
    `&&` = scalar_logic("logical_and"),
    `||` = scalar_logic("logical_or"),
    ifelse = rule_ifelse,
    pmin = parallel_op("min"),
    pmax = parallel_op("max"),
    min = reduction("min"),
    max = reduction("max"),
    sum = reduction("add", 0),
    prod = reduction("multiply", 1),
    any = reduction("logical_or", 0),
    all = reduction("logical_and", 1),
    mean = by_formula(quote(sum(x) / length(x))),
    ceiling = by_formula(quote(-floor(-x))),
    trunc = by_formula(quote(sign(x) * floor(abs(x)))),
    log = rule_log,
    log2 = by_formula(quote(log(x) / log(2))),
    log10 = by_formula(quote(log(x) / log(10))),
    atan2 = function(ctx, y, x) emit(ctx, "atan2", y, x),
    plogis = rule_plogis,
    qlogis = rule_qlogis,
    is.na = rule_is_na,
    is.finite = rule_is_finite
  )
)

# Functions for the package's own formulas ----------------------------------------------------------------------------

# log(exp(x)) is x, which saves a logarithm wherever a spread is modelled on the log scale.
log_of <- function(ctx, x) {
  nodes <- graph_nodes(ctx$graph, x)
  if (all(nodes$op == "exp")) {
    return(nodes$operands[1L, ])
  }
  emit(ctx, "log", x)
}

rule_log_normal <- function(ctx, x, mean, sd) {
  log_sd <- log_of(ctx, sd)
  emit(ctx, "normal_log_density", x, mean, sd, log_sd)
}

# The log probability of x successes and y failures, for real x and y, where q is 1 - p (Loader, 2000).
rule_log_binomial <- function(ctx, x, y, p, q) {
  formula <- quote(
    factorial_rest(n) - factorial_rest(x) - factorial_rest(y) -
      deviance(x, n * p) -
      deviance(y, n * q)
  )
  n <- emit(ctx, "add", x, y)
  derive(ctx, formula, x = x, y = y, n = n, p = p, q = q)
}

# A point mass, which stands in for a distribution of zero spread.
rule_log_point <- function(ctx, x, at) {
  derive(ctx, quote(pick(x == at, 0, -Inf)), x = x, at = at)
}

rule_rpoisson <- function(ctx, lambda) {
  count <- length(lambda)
  # The draw takes its site before the uniform number does.
  emit_random(ctx, "draw_poisson", count, lambda, emit_random(ctx, "uniform", count))
}

rule_rbinomial <- function(ctx, size, prob) {
  if (ctx$gaussian) {
    formulas <- scalar_distributions$binomial$moments
    moments <- lapply(formulas, derive, ctx = ctx, size = size, prob = prob)
    return(normal_with(ctx, moments))
  }
  count <- length(size)
  uniform <- emit_random(ctx, "uniform", count)
  emit_random(ctx, "draw_binomial", count, size, prob, uniform)
}

noise_rule <- function(op) {
  force(op)
  function(ctx, like) {
    emit_random(ctx, op, length(like))
  }
}

gamma_rule <- function(op) {
  force(op)
  function(ctx, shape) {
    emit_random(ctx, op, length(shape), shape)
  }
}

internal_functions <- list(
  # Like `ifelse()`, but the test is recycled too.
  pick = function(ctx, test, yes, no) emit(ctx, "select", test, yes, no),
  # The second argument where the first holds, and NaN elsewhere.
  only_if = binary_op("require"),
  # A product that is 0 if either factor is, though the other be infinite.
  vanishing_product = binary_op("chain"),
  is_missing = unary_op("is_missing"),
  is_count = by_formula(quote(x >= 0 & x == round(x))),
  # The same angle, between -pi and pi.
  wrap = unary_op("wrap"),
  # log(x!) - x log(x) + x
  factorial_rest = unary_op("factorial_rest"),
  # x log(x / y) + y - x
  deviance = binary_op("deviance"),
  log_of = log_of,
  log_normal = rule_log_normal,
  log_binomial = rule_log_binomial,
  log_point = rule_log_point,
  # Each of these draws one value for each element of its first argument.
  rnormal = noise_rule("normal"),
  runiform = noise_rule("uniform"),
  rgamma = gamma_rule("draw_gamma"),
  rlog_gamma = gamma_rule("draw_log_gamma"),
  rpoisson = rule_rpoisson,
  rbinomial = rule_rbinomial
)
