# Maximises the likelihood of a Gaussian filter, which is smooth and has no noise.

gaussian_stepper <- function(shared, threads) {
  likelihood <- likelihood_of(shared$problem, threads)
  flats <- free_flats(shared$space, shared$problem$params)
  open <- is_unbounded(shared$space)
  depth <- function(point) {
    loglik <- if (all(is.finite(point))) sum(likelihood(c(flats(point)), as_stream(0)))
    if (isTRUE(is.finite(loglik))) -loglik else Inf
  }
  function(unit, deadline) {
    found <- list(par = unit$point, objective = depth(unit$point))
    # Each run after the first takes its scales from the curvature where the last one ended.
    for (round in seq_len(12L * is.finite(found$objective))) {
      before <- found$objective
      scales <- if (round == 1L) unit$scales else curvature_scales(depth, found$par, unit$scales, open)
      found <- stats::nlminb(
        found$par, depth, scale = 1 / scales, control = list(iter.max = 500L, eval.max = 1000L, rel.tol = 1e-13)
      )
      unit$converged <- before - found$objective < 1e-6
      if (unit$converged && round > 1L) break
    }
    if (is.finite(found$objective)) {
      unit$information <- second_differences(
        depth, found$par, curvature_scales(depth, found$par, unit$scales, open) / 30
      )
    }
    replace(unit, c("point", "loglik", "mcse", "step"), list(found$par, -found$objective, 0, 1))
  }
}

# About a standard error along each coordinate. Only an `open` one, which has no bounds, may exceed its scale.
curvature_scales <- function(depth, point, scales, open) {
  middle <- depth(point)
  vapply(seq_along(point), FUN.VALUE = 0, function(i) {
    step <- scales[i]
    rise <- function(step) {
      depth(replace(point, i, point[i] + step)) + depth(replace(point, i, point[i] - step)) - 2 * middle
    }
    while (open[i] && abs(rise(step)) < 0.01 && step < 1e20 * scales[i]) step <- step * 10
    while (rise(step) > 2 && step > 1e-12 * scales[i]) step <- step / 3
    step
  })
}

second_differences <- function(depth, point, steps) {
  at <- function(i, j, along_i, along_j) {
    depth(point + steps * (along_i * (seq_along(point) == i) + along_j * (seq_along(point) == j)))
  }
  result <- matrix(0, length(point), length(point))
  for (i in seq_along(point)) {
    for (j in seq_len(i)) {
      twist <- at(i, j, 1, 1) - at(i, j, 1, -1) - at(i, j, -1, 1) + at(i, j, -1, -1)
      result[i, j] <- result[j, i] <- twist / (4 * steps[i] * steps[j])
    }
  }
  result
}
