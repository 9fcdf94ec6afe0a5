# `mixture(weights, dist, dist, ...)`, as R/model-draw.R describes a distribution. Each element has a component of its
# own, unless one of them is joint. Values here are matrices with a row for each element and a column for each
# component.

read_mixture <- function(expr, size, scope, ctx) {
  args <- call_arguments(expr)
  if (length(args) < 2L) {
    stop_model(ctx, "`mixture()` needs `weights` and then its distributions.")
  }
  first <- match("weights", names(args), nomatch = 1L)
  weights <- as.vector(value_of(args[[first]], scope, ctx))
  codes <- unname(args[-first])
  if (length(weights) != length(codes)) {
    stop_model(ctx, sprintf("`mixture()` needs a weight for each of its %s.", counted(length(codes), "distribution")))
  }
  components <- read_components(codes, size, scope, ctx)
  shares <- derive(ctx, quote(x / sum(x)), x = legal_probabilities(ctx, weights))
  supports <- unique(pluck(components, "support", ""))
  if (length(supports) > 1L) {
    supports <- if ("real" %in% supports) "real" else "whole"
  }
  distribution <- list(
    size = components[[1L]]$size,
    args = list(weights = weights),
    domains = c(weights = "rate"),
    support = supports,
    angle = all(vapply(components, function(component) isTRUE(component$angle), NA)),
    components = Map(list, code = codes, distribution = components)
  )
  is_joint <- any(components_with(components, "condition"))
  mix <- if (is_joint) mix_jointly else mix_elements
  c(distribution, mix(ctx, shares, components))
}

read_components <- function(codes, size, scope, ctx) {
  components <- lapply(codes, read_distribution, size, scope, ctx)
  sizes <- vapply(components, `[[`, 0, "size")
  if (all(sizes == sizes[1L])) {
    return(components)
  }
  lapply(codes, read_distribution, max(sizes), scope, ctx)
}

components_with <- function(components, name) {
  vapply(components, function(component) name %in% names(component), NA)
}

by_component <- function(components, value_of_one) {
  values <- lapply(components, function(component) as.vector(value_of_one(component)))
  matrix(unlist(values), ncol = length(components))
}

# Adds the logarithms of the `shares` to each row.
weighted_logs <- function(ctx, shares, logs) {
  log_shares <- emit(ctx, "log", shares)
  emit(ctx, "add", logs, rep(log_shares, each = nrow(logs)))
}

log_row_sums <- function(ctx, logs) {
  derive(
    ctx,
    quote(pick(abs(top) == Inf, top, top + log(rowSums(exp(logs - top))))),
    logs = logs,
    top = reduce_columns(ctx, "max", logs)
  )
}

# Takes one of each row's `values`, with chances in proportion to a row of `weights`. One row serves for all.
choose_component <- function(ctx, weights, values) {
  count <- ncol(weights)
  for (k in seq_len(count)[-1L]) {
    weights[, k] <- emit(ctx, "add", weights[, k - 1L], weights[, k])
  }
  point <- derive(ctx, quote(runiform(total) * total), total = weights[, count])
  value <- values[, count]
  for (k in rev(seq_len(count - 1L))) {
    is_earlier <- emit(ctx, "less", point, weights[, k])
    value <- emit(ctx, "select", is_earlier, values[, k], value)
  }
  value
}

choose_by_logs <- function(ctx, logs, values) {
  weights <- derive(ctx, quote(exp(logs - total)), logs = logs, total = log_row_sums(ctx, logs))
  choose_component(ctx, matrix(weights, nrow(logs)), values)
}

# Whether a component gives probabilities, and not a density.
is_atomic_component <- function(component, ctx) {
  spread <- unlist(component$args[c("sd", "sdlog", "scale")])
  component$support != "real" || (length(spread) > 0L && all(spread == ctx$zero))
}

mix_elements <- function(ctx, shares, components) {
  size <- components[[1L]]$size
  is_atomic <- vapply(components, is_atomic_component, NA, ctx)
  has_both_kinds <- any(is_atomic) && !all(is_atomic)
  weighted <- function(value_of_one) weighted_logs(ctx, shares, by_component(components, value_of_one))
  log_masses <- function(lower, upper) weighted(function(one) one$log_mass(lower, upper))
  mixture <- list(
    singular = has_both_kinds,
    draw = function() {
      weights <- matrix(shares, size, length(shares), byrow = TRUE)
      choose_component(ctx, weights, by_component(components, function(one) one$draw()))
    },
    log_density = function(x) {
      logs <- weighted(function(one) one$log_density(x))
      if (!has_both_kinds) {
        return(log_row_sums(ctx, logs))
      }
      # A value that has a probability is almost surely not from a density.
      derive(
        ctx,
        quote(pick(mass > -Inf, mass, density)),
        mass = log_row_sums(ctx, logs[, is_atomic, drop = FALSE]),
        density = log_row_sums(ctx, logs[, !is_atomic, drop = FALSE])
      )
    }
  )
  if (all(components_with(components, "draw_between"))) {
    mixture$log_mass <- function(lower, upper) log_row_sums(ctx, log_masses(lower, upper))
    mixture$draw_between <- function(lower, upper) {
      values <- by_component(components, function(one) one$draw_between(lower, upper))
      choose_by_logs(ctx, log_masses(lower, upper), values)
    }
  }
  mixture
}

mix_jointly <- function(ctx, shares, components) {
  list(
    singular = any(vapply(components, function(component) isTRUE(component$singular), NA)),
    draw = function() {
      choose_component(ctx, t(shares), by_component(components, function(one) one$draw()))
    },
    condition = function(y, seen) {
      conditioned <- lapply(components, condition_on, y, seen, ctx)
      so_far <- by_component(conditioned, function(one) running_total(ctx, zero_unless(ctx, seen, one$score)))
      logs <- weighted_logs(ctx, shares, so_far)
      totals <- log_row_sums(ctx, logs)
      before <- c(ctx$zero, totals[-length(totals)])
      values <- by_component(conditioned, function(one) one$value)
      list(
        score = derive(ctx, quote(pick(before == -Inf, 0, totals - before)), totals = totals, before = before),
        value = emit(ctx, "select", seen, y, choose_by_logs(ctx, logs[nrow(logs), , drop = FALSE], values))
      )
    }
  )
}

# What `condition()` gives, for a scalar distribution too.
condition_on <- function(distribution, y, seen, ctx) {
  if (!is.null(distribution$condition)) {
    return(distribution$condition(y, seen))
  }
  list(
    score = distribution$log_density(y),
    value = emit(ctx, "select", seen, y, as.vector(distribution$draw()))
  )
}
