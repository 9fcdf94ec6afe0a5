# Truncation, censoring and rounding. Each takes the `inner` distribution and gives the fields of it that change (see
# R/model-draw.R). They work from the inner one's intervals and give their own, so they nest in any order.

# A wrapper may be nested this deep, counting the brackets and branches around it.
deepest_wrapper <- 20L

read_wrapper <- function(name, expr, size, scope, ctx) {
  has_bounds <- name != "rounded"
  formals <- list(dist = needed)
  if (has_bounds) {
    formals <- c(formals, lower = -Inf, upper = Inf)
  }
  args <- match_arguments(expr, formals, ctx)
  bounds <- values_of(args[names(args) != "dist"], scope, ctx)
  if (is.null(size) && any(lengths(bounds) > 1L)) {
    size <- max(lengths(bounds))
  }
  inner <- read_wrapped(name, args$dist, size, scope, ctx)
  if (has_bounds) {
    inner <- with_bound_arguments(ctx, inner, bounds)
    bounds <- lapply(bounds, as.vector)
    bounds <- check_domains(ctx, bounds, c(upper = "bound"))
  }
  wrap <- wrappers[[name]]
  changes <- wrap(ctx, inner, bounds$lower, bounds$upper)
  replace(inner, names(changes), changes)
}

read_wrapped <- function(name, expr, size, scope, ctx) {
  ctx$depth <- ctx$depth + 1L
  if (ctx$depth > deepest_wrapper) {
    stop_model(ctx, "too many wrappers are nested. Use fewer.", kind = "limit")
  }
  inner <- read_distribution(expr, size, scope, ctx)
  ctx$depth <- ctx$depth - 1L
  if (is.null(inner$draw_between)) {
    stop_model(ctx, sprintf("`%s()` cannot take `%s()`.", name, show_code(expr[[1L]])))
  }
  inner
}

# Adds the bounds to the arguments that the report of a NaN looks at.
with_bound_arguments <- function(ctx, inner, bounds) {
  size <- inner$size
  if (!all(lengths(bounds) %in% c(1L, size))) {
    stop_model(ctx, "the bounds do not match the distribution's length.")
  }
  recycled <- lapply(bounds, rep_len, size)
  inner$args <- c(inner$args, recycled)
  inner$domains <- c(inner$domains, upper = "bound")
  inner
}

# Intervals are open below. This is the open end of one that begins at `x` itself: the whole number before it, or a
# real number less by a unit in the last place, and by a little where x is 0.
just_below <- function(ctx, distribution, x) {
  formula <- if (distribution$support == "real") {
    quote(x * (1 - sign(x) * 2^-52) - 1e-300)
  } else {
    quote(ceiling(x) - 1)
  }
  derive(ctx, formula, x = x)
}

clamped <- function(ctx, x, lower, upper) {
  raised <- emit(ctx, "max", x, lower)
  emit(ctx, "min", raised, upper)
}

truncate_distribution <- function(ctx, inner, lower, upper) {
  open <- just_below(ctx, inner, lower)
  normalised <- function(log_p) {
    total <- inner$log_mass(open, upper)
    derive(
      ctx,
      quote(log_p - only_if(total > -Inf, total)),
      log_p = log_p,
      total = total
    )
  }
  raised <- function(from) emit(ctx, "max", from, open)
  lowered <- function(to) emit(ctx, "min", to, upper)
  draw_between <- function(from, to) {
    value <- inner$draw_between(raised(from), lowered(to))
    clamped(ctx, value, lower, upper)
  }
  list(
    draw = function() draw_between(open, upper),
    draw_between = draw_between,
    log_mass = function(from, to) {
      mass <- inner$log_mass(raised(from), lowered(to))
      normalised(mass)
    },
    log_density = function(x) {
      density <- derive(
        ctx,
        quote(pick(x >= lower & x <= upper, density, -Inf)),
        x = x,
        lower = lower,
        upper = upper,
        density = inner$log_density(x)
      )
      normalised(density)
    }
  )
}

censor_distribution <- function(ctx, inner, lower, upper) {
  with_bounds <- function(formula, ...) {
    derive(ctx, formula, lower = lower, upper = upper, ...)
  }
  # The values that are censored to at most x are those up to this.
  uncensored <- function(x) {
    with_bounds(quote(pick(x < lower, -Inf, pick(x >= upper, Inf, x))), x = x)
  }
  keeps_support <- may_be_whole(ctx, c(lower, upper))
  list(
    support = if (keeps_support) inner$support else "real",
    draw = function() clamped(ctx, inner$draw(), lower, upper),
    draw_between = function(from, to) {
      value <- inner$draw_between(uncensored(from), uncensored(to))
      clamped(ctx, value, lower, upper)
    },
    log_mass = function(from, to) {
      inner$log_mass(uncensored(from), uncensored(to))
    },
    log_density = function(x) {
      # An empty interval costs nothing, so values between the bounds do not pay for the tails.
      from <- with_bounds(
        quote(pick(x == lower, -Inf, pick(x == upper, open, Inf))),
        x = x,
        open = just_below(ctx, inner, upper)
      )
      with_bounds(
        quote(pick(x > lower & x < upper, density, mass)),
        x = x,
        density = inner$log_density(x),
        mass = inner$log_mass(from, uncensored(x))
      )
    }
  )
}

# False only for bounds that are known to be fractions.
may_be_whole <- function(ctx, ids) {
  values <- literal_numbers(ctx, ids)
  is.null(values) || all(values == round(values))
}

round_distribution <- function(ctx, inner, ...) {
  if (inner$support != "real") {
    return(list())
  }
  # The values that are rounded to at most x are those up to this.
  unrounded <- function(x) derive(ctx, quote(floor(x) + 0.5), x = x)
  log_mass <- function(from, to) {
    inner$log_mass(unrounded(from), unrounded(to))
  }
  list(
    support = "whole",
    draw = function() emit(ctx, "round", inner$draw()),
    draw_between = function(from, to) {
      value <- inner$draw_between(unrounded(from), unrounded(to))
      emit(ctx, "round", value)
    },
    log_mass = log_mass,
    log_density = function(x) {
      previous <- derive(ctx, quote(ceiling(x) - 1), x = x)
      log_mass(previous, x)
    }
  )
}

wrappers <- list(
  truncated = truncate_distribution,
  censored = censor_distribution,
  rounded = round_distribution
)
