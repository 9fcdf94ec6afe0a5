#' @rdname reckon_fits
#' @export
coef.reckon_fit <- function(object, ...) {
  object <- open_saved(object, "reckon_fit")
  object$estimates %||% stats::setNames(object$table$mean, object$table$variable)
}

#' @rdname reckon_fits
#' @export
vcov.reckon_fit <- function(object, ...) {
  object <- open_saved(object, "reckon_fit")
  labels <- names(coef(object))
  if (inherits(object, "reckon_bayes")) {
    weights <- normalised(object$log_weights %||% numeric(nrow(object$values)))
    values <- object$values
    for (i in which(object$columns$angle)) values[, i] <- wrap_angle(values[, i] - object$table$mean[i])
    return(`dimnames<-`(stats::cov.wt(values, weights)$cov, list(labels, labels)))
  }
  covariance <- if (is_panel_space(object$space)) factored_covariance(object) else estimates_covariance(object)
  dimnames(covariance) <- list(labels, labels)
  covariance
}

# The whole matrix, from the factors that R/fit-panel-mle.R describes.
factored_covariance <- function(fit) {
  factors <- fit$covariance_factors
  covariance <- tcrossprod(factors$shared)
  shape <- dim(factors$own)
  for (series in seq_len(shape[1L])) {
    terms <- fit$space$panel$shared + series + shape[1L] * (seq_len(shape[2L]) - 1L)
    covariance[terms, terms] <- covariance[terms, terms] + tcrossprod(matrix(factors$own[series, , ], shape[2L]))
  }
  covariance[factors$unknown, ] <- NA
  covariance[, factors$unknown] <- NA
  covariance
}

standard_errors <- function(fit) {
  factors <- fit$covariance_factors
  variances <- if (is.null(factors)) diag(vcov(fit)) else replace(factored_variances(factors), factors$unknown, NA)
  unname(sqrt(variances))
}

# By the delta method, from that on the unconstrained scale. An estimate that depends on a coordinate with no standard
# error has none.
estimates_covariance <- function(fit) {
  steps <- 1e-5 * natural_scales(fit$space, fit$point)
  shifts <- diag(steps, length(steps))
  ahead <- free_values(fit$space, t(fit$point + shifts))
  behind <- free_values(fit$space, t(fit$point - shifts))
  slopes <- t((ahead - behind) / (2 * steps))
  known <- replace(fit$covariance, is.na(fit$covariance), 0)
  covariance <- slopes %*% known %*% t(slopes)
  unknown_slopes <- slopes[, is.na(diag(fit$covariance)), drop = FALSE]
  unknown <- rowSums(unknown_slopes != 0) > 0 | diag(covariance) == 0
  covariance[unknown, ] <- NA
  covariance[, unknown] <- NA
  covariance
}

#' @rdname reckon_fits
#' @export
confint.reckon_fit <- function(object, parm = NULL, level = 0.95, ..., method = "wald", threads = NULL) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_fit")
  estimates <- coef(object)
  tails <- (1 + c(-1, 1) * check_level(level)) / 2
  if (is.numeric(parm)) parm <- names(estimates)[parm]
  limits <- if (check_choice(method, "method", c("wald", "profile")) == "profile") {
    if (inherits(object, "reckon_bayes")) refuse_method(method, "this is a Bayesian fit", "the default")
    parm <- profiled_terms(object$space, parm, "parm")
    found <- vapply(parm, profile_interval, c(0, 0), object, level, check_threads(threads))
    t(found)[match(names(estimates), parm), , drop = FALSE]
  } else if (inherits(object, "reckon_bayes")) {
    object$settings$level <- level
    do.call(cbind, summarise_draws(object)[c("lower", "upper")])
  } else {
    wald_limits(estimates, standard_errors(object) %o% stats::qnorm(tails), term_space(object$space))
  }
  dimnames(limits) <- list(names(estimates), paste(format(100 * tails, trim = TRUE, digits = 3L), "%"))
  limits[choose_variables(parm, names(estimates), Inf, "parm"), , drop = FALSE]
}

# Each of the `gaps` is taken along the element's own log or logit scale.
wald_limits <- function(estimates, gaps, space) {
  below <- estimates - space$lower
  above <- space$upper - estimates
  growth <- exp(gaps * (1 / below + 1 / above))
  for (i in which(below < Inf | above < Inf)) {
    gaps[i, ] <- if (above[i] == Inf) {
      below[i] * (growth[i, ] - 1)
    } else if (below[i] == Inf) {
      above[i] * (1 - 1 / growth[i, ])
    } else {
      (below[i] + above[i]) / (1 + above[i] / below[i] / growth[i, ]) - below[i]
    }
  }
  estimates + gaps
}

#' @rdname reckon_fits
#' @export
logLik.reckon_mle <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_mle")
  structure(
    object$loglik, mcse = object$mcse, df = length(object$point), nobs = nobs(object),
    class = c("reckon_loglik", "logLik")
  )
}

#' @export
nobs.reckon_fit <- function(object, ...) problem_nobs(open_saved(object, "reckon_fit")$problem)

#' @rdname reckon_fits
#' @export
tidy.reckon_mle <- function(x, ...) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_mle")
  as_result(
    list(term = names(x$estimates), estimate = unname(x$estimates), std.error = standard_errors(x))
  )
}

#' @rdname reckon_fits
#' @export
glance.reckon_mle <- function(x, ...) {
  check_no_dots(...)
  x <- open_saved(x, "reckon_mle")
  gaps <- x$loglik - pluck(x$starts, "loglik", 0)
  tolerance <- if (isTRUE(x$mcse == 0)) 0.01 else 0.5 + 4 * x$mcse
  as_result(list(
    method = x$settings$method, nobs = nobs(x), df = length(x$point), logLik = x$loglik, mcse = x$mcse,
    AIC = 2 * (length(x$point) - x$loglik), starts = length(gaps),
    agreeing = sum(gaps < tolerance, na.rm = TRUE)
  ))
}

#' @export
summary.reckon_mle <- function(object, ...) {
  check_no_dots(...)
  object <- open_saved(object, "reckon_mle")
  overview <- glance(object)
  new_summary(
    sprintf("A fit by maximum likelihood (%s) to %s", overview$method, counted(overview$nobs, "observation")),
    list(
      `Log-likelihood` = show_estimate(overview$logLik, overview$mcse), AIC = sprintf("%.1f", overview$AIC),
      Starts = if (overview$starts > 1L) sprintf("%d, of which %d reach the best", overview$starts, overview$agreeing),
      `By series` = describe_per_series(object$space$labels[own_elements(object$space)], object$space$panel$labels),
      Approximation = describe_approximation(object),
      Warning = if (!object$complete) "it was interrupted"
    ),
    object$params, overview, tidy(object), "Estimates:"
  )
}

describe_per_series <- function(elements, labels) {
  if (length(elements) > 0L) sprintf("%s, for %s", listing(elements), counted(length(labels), "series", "series"))
}

describe_approximation <- function(fit) {
  if (is.null(fit$approximate_loglik) || is.na(fit$approximate_loglik)) {
    return(NULL)
  }
  outcome <- if (fit$corrected) "whose error moved the estimates, so they were corrected" else "whose estimates stand"
  sprintf("%.2f, %s", fit$approximate_loglik, outcome)
}
