# The functions of the model language. Each rule takes the context and then the function's own
# arguments as values; a rule with `...` gets them as one list.

unary_op <- function(op) {
  force(op)
  function(ctx, x) emit(ctx, op, x)
}

binary_op <- function(op) {
  force(op)
  function(ctx, x, y) emit(ctx, op, x, y)
}

comparison <- function(op, swap = FALSE) {
  force(op)
  force(swap)
  function(ctx, x, y) as_truth(if (swap) emit(ctx, op, y, x) else emit(ctx, op, x, y))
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

parallel_op <- function(op) {
  force(op)
  function(ctx, ...) Reduce(function(x, y) emit(ctx, op, x, y), ..1)
}

# Combines the columns of a matrix of nodes, by halves so that few calls are needed.
reduce_columns <- function(ctx, op, x) {
  while (ncol(x) > 1L) {
    half <- ncol(x) %/% 2L
    pairs <- emit(ctx, op, c(x[, 2L * seq_len(half) - 1L]), c(x[, 2L * seq_len(half)]))
    x <- matrix(c(pairs, if (ncol(x) > 2L * half) x[, ncol(x)]), nrow(x))
  }
  c(x)
}

reduce_all <- function(ctx, op, x) {
  if (length(x) == 0L) stop_model(ctx, "a vector has no elements.")
  reduce_columns(ctx, op, matrix(x, 1L))
}

reduction <- function(op, start = NULL) {
  force(op)
  force(start)
  function(ctx, ...) reduce_all(ctx, op, c(if (!is.null(start)) constant(ctx, start), unlist(..1)))
}

standardised <- function(ctx, x, location, scale) {
  emit(ctx, "divide", emit(ctx, "subtract", x, location), scale)
}

rule_ifelse <- function(ctx, test, yes, no) {
  if (max(length(yes), length(no)) > length(test)) {
    stop_model(ctx, "`ifelse()` would drop elements, as its test is the shorter. Use `if`.")
  }
  emit(ctx, "select", test, yes, no)
}

rule_log <- function(ctx, x, base = NULL) {
  value <- emit(ctx, "log", x)
  if (is.null(base)) value else emit(ctx, "divide", value, emit(ctx, "log", base))
}

scalar_functions <- c(
  sapply(simplify = FALSE, FUN = unary_op, c(
    "abs", "sign", "floor", "round", "sqrt", "exp", "expm1", "log1p", "sin", "cos", "tan", "asin",
    "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "lgamma"
  )),
  list(
    `^` = binary_op("power"),
    `%%` = binary_op("modulo"),
    `%/%` = function(ctx, x, y) {
      derive(ctx, quote(pick(y == 0 | abs(x) == Inf, x / y, round((x - x %% y) / y))), x = x, y = y)
    },
    `<` = comparison("less"),
    `<=` = comparison("less_equal"),
    `>` = comparison("less", swap = TRUE),
    `>=` = comparison("less_equal", swap = TRUE),
    `==` = comparison("equal"),
    `!=` = function(ctx, x, y) derive(ctx, quote(!(x == y)), x = x, y = y),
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
    plogis = function(ctx, q, location = 0, scale = 1) {
      derive(ctx, quote(1 / (1 + exp(-z))), z = standardised(ctx, q, location, scale))
    },
    qlogis = function(ctx, p) derive(ctx, quote(log(p / (1 - p))), p = p),
    pnorm = function(ctx, q, mean = 0, sd = 1) {
      z <- standardised(ctx, q, mean, require_that(ctx, quote(x > 0), sd))
      emit(ctx, "pnorm", z)
    }
  )
)

# NaN unless the formula holds for `x`.
require_that <- function(ctx, formula, x, ...) {
  emit(ctx, "require", derive(ctx, formula, x = x, ...), x)
}

# log(exp(x)) is x, which saves a logarithm wherever a spread is modelled on the log scale.
log_of <- function(ctx, x) {
  nodes <- graph_nodes(ctx$graph, x)
  if (all(nodes$op == "exp")) nodes$operands[1L, ] else emit(ctx, "log", x)
}

# Further functions for the package's own formulas.
internal_functions <- list(
  pick = function(ctx, test, yes, no) emit(ctx, "select", test, yes, no),
  only_if = binary_op("require"),
  is_missing = unary_op("is_missing"),
  wrap = unary_op("wrap"),
  log_of = function(ctx, x) log_of(ctx, x),
  factorial_rest = unary_op("factorial_rest"),
  deviance = binary_op("deviance"),
  log_normal = function(ctx, x, mean, sd) {
    emit(ctx, "normal_log_density", x, mean, sd, log_of(ctx, sd))
  },
  # The log probability of x successes and y failures, for real x and y, where q is 1 - p.
  log_binomial = function(ctx, x, y, p, q) {
    derive(ctx, x = x, y = y, p = p, q = q, quote(
      factorial_rest(x + y) - factorial_rest(x) - factorial_rest(y) -
        deviance(x, (x + y) * p) - deviance(y, (x + y) * q)
    ))
  },
  is_count = by_formula(quote(x >= 0 & x == round(x))),
  # Where a point mass stands in for a distribution of zero spread.
  log_point = function(ctx, x, at) derive(ctx, quote(pick(x == at, 0, -Inf)), x = x, at = at),
  # Each of these draws one value for each element of its first argument.
  rnormal = function(ctx, like) emit_random(ctx, "normal", length(like)),
  runiform = function(ctx, like) emit_random(ctx, "uniform", length(like)),
  rgamma = function(ctx, shape) emit_random(ctx, "draw_gamma", length(shape), shape),
  rlog_gamma = function(ctx, shape) emit_random(ctx, "draw_log_gamma", length(shape), shape),
  rpoisson = function(ctx, lambda) {
    size <- length(lambda)
    emit_random(ctx, "draw_poisson", size, lambda, emit_random(ctx, "uniform", size))
  },
  rbinomial = function(ctx, size, prob) {
    if (ctx$gaussian) {
      moments <- lapply(scalar_distributions$binomial$moments, derive, ctx = ctx, size = size, prob = prob)
      return(normal_with(ctx, moments))
    }
    uniform <- emit_random(ctx, "uniform", length(size))
    emit_random(ctx, "draw_binomial", length(size), size, prob, uniform)
  }
)
