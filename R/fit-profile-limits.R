# The limits at which a profile crosses its cut-off.

# A point may be higher than the fit, by noise or because the fit stopped short.
profile_top <- function(x) max(x$maximum, x$table$logLik, na.rm = TRUE)

profile_cutoff <- function(x) profile_top(x) - stats::qchisq(x$level, 1) / 2

# With more Monte Carlo error than this, a curve through every point would move a limit by over 1% of its distance.
least_profile_noise <- 0.05

# Fewer points than this leave too little from which to tell the noise.
least_smoothed_points <- 6L

# NA on a side where the points do not reach the cut-off.
profile_limits <- function(term, x) {
  own <- which(x$table$term == term & is.finite(x$table$logLik))
  points <- lapply(x$table, `[`, own)
  is_noisy <- isTRUE(stats::median(points$mcse) > least_profile_noise)
  # A profile that the first release saved has no bounds, and keeps its limits.
  if (is_noisy && !is.null(x$lower) && length(unique(points$value)) >= least_smoothed_points) {
    smoothed_limits(points, x$lower[[term]], x$upper[[term]], x$level)
  } else {
    interpolated_limits(points, x$estimates[[term]], x)
  }
}

# The outermost crossings. The signed root of the deviance is nearly straight, so that is interpolated.
interpolated_limits <- function(points, estimate, x) {
  is_apart <- abs(points$value - estimate) > 1e-6 * abs(estimate) & !duplicated(points$value)
  values <- c(points$value[is_apart], estimate)
  logliks <- c(points$logLik[is_apart], x$maximum)[order(values)]
  values <- sort(values)
  sides <- ifelse(seq_along(values) > which.max(logliks), 1, -1)
  roots <- sides * sqrt(2 * (profile_top(x) - logliks))
  wanted <- stats::qnorm((1 + x$level) / 2)
  inside <- which(abs(roots) <= wanted)
  crossing <- function(pair, root) {
    if (!all(pair %in% seq_along(values))) {
      return(NA_real_)
    }
    curve <- stats::splinefun(values, roots - root)
    stats::uniroot(curve, values[pair], tol = 1e-6 * diff(values[pair]))$root
  }
  c(crossing(min(inside) - 1:0, -wanted), crossing(max(inside) + 0:1, wanted))
}

# The Monte Carlo adjusted profile of Ionides and others (2017), with a polynomial on the unconstrained scale.
smoothed_limits <- function(points, lower, upper, level) {
  position <- if (all(points$value > lower & points$value < upper)) {
    log_gap <- function(gap) if (all(is.finite(gap))) log(gap) else 0
    function(value) if (is.finite(lower) || is.finite(upper)) log_gap(value - lower) - log_gap(upper - value) else value
  } else {
    identity
  }
  positions <- position(points$value)
  ends <- range(positions)
  curve <- fit_profile_curve(2 * (positions - ends[1L]) / diff(ends) - 1, points$logLik, points$mcse)
  grid <- seq(-1, 1, length.out = 1001L)
  heights <- curve$at(grid)
  drop <- stats::qchisq(level, 1) / 2 * (1 + curve$variance_ratio(grid[which.max(heights)]))
  crossings <- range(grid[heights >= max(heights) - drop])
  value_at <- function(crossing) {
    if (abs(crossing) == 1) {
      return(NA_real_)
    }
    wanted <- ends[1L] + (crossing + 1) / 2 * diff(ends)
    span <- range(points$value)
    stats::uniroot(function(value) position(value) - wanted, span, tol = 1e-12 * diff(span))$root
  }
  vapply(crossings, value_at, 0)
}

# Gives the curve `at` any positions from -1 to 1, and at its maximum the `variance_ratio`: the Monte Carlo variance of
# that position over its statistical variance.
fit_profile_curve <- function(positions, logliks, mcses) {
  # A polynomial cannot follow the far tails, and need not, so a point's error grows with its depth.
  depths <- max(logliks) - logliks
  errors <- sqrt(pmax(mcses, stats::median(mcses))^2 + (0.01 * depths^2)^2)
  powers <- 0:min(4L, length(unique(positions)) - 4L)
  design <- outer(positions, powers, `^`) / errors
  fitted <- stats::lm.fit(design, logliks / errors)
  coefficients <- replace(fitted$coefficients, is.na(fitted$coefficients), 0)
  # The points also differ in how near their searches came to a maximum.
  dispersion <- max(sum(fitted$residuals^2) / fitted$df.residual, 1)
  covariance <- dispersion * chol2inv(qr.R(qr(design, tol = 0)))
  variance_ratio <- function(top) {
    slopes <- powers * top^pmax(powers - 1L, 0L)
    curvature <- -sum(coefficients * powers * (powers - 1L) * top^pmax(powers - 2L, 0L))
    if (curvature > 0) c(slopes %*% covariance %*% slopes) / curvature else 0
  }
  list(at = function(grid) c(outer(grid, powers, `^`) %*% coefficients), variance_ratio = variance_ratio)
}
