# The filters that `particle_filter()` runs where no particles are needed: Kalman's, and the forward algorithm.

as_exact_spec <- function(spec) {
  settings <- spec$settings
  if (isTRUE(settings$quasi) || isTRUE(settings$rescue) || (settings$refresh %||% "none") != "none") {
    refuse_method(settings$method, "it has no particles to refresh, rescue or spread evenly", "none of those settings")
  }
  if (settings$method == "kalman") as_kalman_spec(spec) else as_forward_spec(spec)
}

why_no_kalman <- function(spec) {
  compiled <- spec$compiled
  if (!derived(compiled, "linear", is_linear_gaussian(compiled))) {
    "the model is not linear and Gaussian"
  } else if (spec$settings$keep == "particles") {
    "it has no cloud to keep at each time"
  } else if (!derived(compiled, "linear reports", has_linear_reports(compiled))) {
    "what the model reports is not linear in its states"
  }
}

has_linear_reports <- function(compiled) {
  step <- compiled$stages$step
  score <- compiled$stages$score
  is_affine_normal(step, step$outputs) && is_affine_normal(score, score$outputs[-1L])
}

# On a linear model, any Gaussian filter is Kalman's.
kalman_approximation <- "extended"

as_kalman_spec <- function(spec) {
  settings <- spec$settings
  gaussian <- with_fields(spec, settings = replace(settings, "method", kalman_approximation))
  with_fields(as_gaussian_spec(gaussian), settings = settings)
}

# The same fit as `gaussian_filter()` would give, if it is a Kalman filter.
as_gaussian_fit <- function(fit) {
  if (identical(fit$settings$method, "kalman")) {
    fit$kind <- "gaussian"
    fit$settings$method <- kalman_approximation
    fit$settings$n <- NULL
  }
  fit
}

# Independent draws from a series' normal distribution, each its own family.
belief_as_cloud <- function(series, n, seed) {
  belief <- series$belief
  size <- length(belief$mean)
  noise <- new_generator(seed, "belief")$normal(n, size)
  particles <- noise %*% matrix(belief$factor, size) + rep(belief$mean, each = n)
  cloud <- list(particles = particles, steps_taken = 0, rows_seen = 0)
  series$cloud <- with_families(cloud, rep(1L, n))
  series$belief <- NULL
  series
}

why_no_forward <- function(compiled) {
  if (is.null(model_enumeration(compiled))) {
    "the states must draw nothing but categories and Bernoulli variables"
  }
}

as_forward_spec <- function(spec) {
  with_request(spec, kind = "forward", enumeration = model_enumeration(spec$compiled))
}

# What the engine needs to try every outcome of a model's draws (see src/filter/forward/filter.h); NULL if it cannot.
model_enumeration <- function(compiled) {
  derived(compiled, "enumeration", {
    blocks <- lapply(compiled$stages[c("init", "step")], stage_enumeration)
    if (all(lengths(blocks) > 0L) && !draws_with_all_data(compiled)) {
      score <- compiled$stages$score
      c(blocks, list(draws_missing_data = any(is_random(score$graph, score$outputs))))
    }
  })
}

draws_with_all_data <- function(compiled) {
  ctx <- new_algebra("observe")
  keys <- compiled$step_inputs$observe
  step_inputs <- source_nodes(ctx, "step_input", length(keys))
  # Any datum that is not missing will do, and a row that no longer waits for its lags.
  step_inputs[startsWith(keys, "data:")] <- constant(ctx, 1)
  step_inputs[startsWith(keys, "age:")] <- constant(ctx, limits$steps)
  outputs <- import_stage(ctx, compiled$stages$score, step_inputs = step_inputs)
  any(is_random(ctx$graph, outputs))
}

# Each uniform number at least doubles the branches.
most_enumerated_sites <- 12L

stage_enumeration <- function(stage) {
  ops <- needed_nodes(stage$graph, stage$outputs)$op
  random_ops <- ops[is_random_op(ops)]
  if (any(random_ops != "uniform") || length(random_ops) > most_enumerated_sites) {
    return(NULL)
  }
  ctx <- new_algebra(stage$name)
  outputs <- import_stage(ctx, stage)
  nodes <- needed_nodes(ctx$graph, outputs)
  is_site <- nodes$op == "uniform"
  sites <- nodes$id[is_site]
  thresholds <- lapply(seq_along(sites), function(k) {
    own <- thresholds_of(ctx, nodes, outputs, sites[k])
    is_known_before <- !anyNA(own) && !any(depends_on(ctx$graph, own, sites[k:length(sites)]))
    if (is_known_before) own
  })
  if (all(lengths(thresholds) > 0L)) {
    list(
      sites = nodes$tag[is_site],
      threshold_counts = lengths(thresholds),
      thresholds = if (length(sites) > 0L) as_stage(ctx, unlist(thresholds))
    )
  }
}

# The values of a node at which some comparison changes. NA stands for any other use of it, except as a factor.
thresholds_of <- function(ctx, nodes, outputs, id, may_scale = TRUE) {
  if (id %in% outputs) {
    return(NA_integer_)
  }
  users <- which(colSums(nodes$operands == id, na.rm = TRUE) > 0)
  unlist(lapply(users, function(user) {
    other <- setdiff(nodes$operands[1:2, user], id)
    op <- nodes$op[user]
    if (length(other) == 1L && op %in% c("less", "less_equal")) {
      return(other)
    }
    if (length(other) != 1L || op != "multiply" || !may_scale) {
      return(NA_integer_)
    }
    scaled <- thresholds_of(ctx, nodes, outputs, nodes$id[user], may_scale = FALSE)
    if (anyNA(scaled)) NA_integer_ else emit(ctx, "divide", scaled, other)
  }))
}

stop_too_many_points <- function(fault, when) {
  problem <- if (fault$block == "observe") {
    sprintf("a value that the model reads again is missing at %s", when)
  } else {
    sprintf("by %s the states have too many values to try them all", when)
  }
  refuse_method("forward", problem, "`method = \"auto\"`")
}
