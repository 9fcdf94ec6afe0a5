# Truncation, censoring and rounding. Each makes a distribution from another's intervals, so they
# nest in any order.

read_wrapper <- function(name, expr, size, scope, ctx) {
  formals <- c(list(dist = needed), if (name != "rounded") list(lower = -Inf, upper = Inf))
  args <- match_arguments(expr, formals, ctx)
  bounds <- values_of(args[names(args) != "dist"], scope, ctx)
  if (is.null(size) && any(lengths(bounds) > 1L)) size <- max(lengths(bounds))
  ctx$depth <- ctx$depth + 1L
  if (ctx$depth > 20L) stop_model(ctx, "too many wrappers are nested. Use fewer.", kind = "limit")
  inner <- read_distribution(args$dist, size, scope, ctx)
  ctx$depth <- ctx$depth - 1L
  if (is.null(inner$draw_between)) {
    stop_model(ctx, sprintf("`%s()` cannot take `%s()`.", name, show_code(args$dist[[1L]])))
  }
  if (name != "rounded") {
    if (!all(lengths(bounds) %in% c(1L, inner$size))) {
      stop_model(ctx, "the bounds do not match the distribution's length.")
    }
    inner$args <- c(inner$args, lapply(bounds, rep_len, inner$size))
    inner$domains <- c(inner$domains, upper = "bound")
    bounds <- check_domains(ctx, lapply(bounds, as.vector), c(upper = "bound"))
  }
  changes <- wrappers[[name]](ctx, inner, bounds$lower, bounds$upper)
  replace(inner, names(changes), changes)
}

# The open end that makes an interval begin at `x` itself.
just_below <- function(ctx, distribution, x) {
  continuous <- distribution$support == "real"
  derive(ctx, x = x, if (continuous) quote(x * (1 - sign(x) * 2^-52) - 1e-300) else quote(ceiling(x) - 1))
}

clamped <- function(ctx, x, lower, upper) emit(ctx, "min", emit(ctx, "max", x, lower), upper)

truncate_distribution <- function(ctx, inner, lower, upper) {
  open <- just_below(ctx, inner, lower)
  normalised <- function(log_p) {
    total <- inner$log_mass(open, upper)
    derive(ctx, quote(log_p - only_if(total > -Inf, total)), log_p = log_p, total = total)
  }
  within <- function(use, from, to) use(emit(ctx, "max", from, open), emit(ctx, "min", to, upper))
  draw_between <- function(from, to) clamped(ctx, within(inner$draw_between, from, to), lower, upper)
  list(
    draw = function() draw_between(open, upper),
    draw_between = draw_between,
    log_mass = function(from, to) normalised(within(inner$log_mass, from, to)),
    log_density = function(x) {
      normalised(derive(
        ctx, quote(pick(x >= lower & x <= upper, density, -Inf)),
        x = x, lower = lower, upper = upper, density = inner$log_density(x)
      ))
    }
  )
}

censor_distribution <- function(ctx, inner, lower, upper) {
  bounded <- function(formula, ...) derive(ctx, formula, lower = lower, upper = upper, ...)
  # The values that are censored to at most x are those up to this.
  uncensored <- function(x) bounded(quote(pick(x < lower, -Inf, pick(x >= upper, Inf, x))), x = x)
  list(
    support = if (all_whole(ctx, c(lower, upper))) inner$support else "real",
    draw = function() clamped(ctx, inner$draw(), lower, upper),
    draw_between = function(from, to) {
      clamped(ctx, inner$draw_between(uncensored(from), uncensored(to)), lower, upper)
    },
    log_mass = function(from, to) inner$log_mass(uncensored(from), uncensored(to)),
    log_density = function(x) {
      # An empty interval costs nothing, so values between the bounds do not pay for the tails.
      from <- bounded(quote(pick(x == lower, -Inf, pick(x == upper, open, Inf))),
        x = x, open = just_below(ctx, inner, upper)
      )
      bounded(quote(pick(x > lower & x < upper, density, mass)),
        x = x, density = inner$log_density(x), mass = inner$log_mass(from, uncensored(x))
      )
    }
  )
}

# False only for bounds that are known to be fractions.
all_whole <- function(ctx, ids) {
  values <- literal_numbers(ctx, ids)
  is.null(values) || all(values == round(values))
}

round_distribution <- function(ctx, inner, ...) {
  if (inner$support != "real") {
    return(list())
  }
  edge <- function(x) derive(ctx, quote(floor(x) + 0.5), x = x)
  log_mass <- function(from, to) inner$log_mass(edge(from), edge(to))
  list(
    support = "whole",
    draw = function() emit(ctx, "round", inner$draw()),
    draw_between = function(from, to) emit(ctx, "round", inner$draw_between(edge(from), edge(to))),
    log_mass = log_mass,
    log_density = function(x) log_mass(derive(ctx, quote(ceiling(x) - 1), x = x), x)
  )
}

wrappers <- list(
  truncated = truncate_distribution, censored = censor_distribution, rounded = round_distribution
)
