# From format 1 to format 2, for fits by maximum likelihood.

upgrade_mle <- function(fit) {
  renamed(fit, c(line_cov = "covariance"))
}

upgrade_mle_checkpoint <- function(checkpoint) {
  identity <- checkpoint$identity
  parameters <- as.double(unlist(identity$parameters, use.names = FALSE))
  passes <- if (is_gaussian_identity(identity)) NULL else identity$settings$iter
  checkpoint$state <- lapply(checkpoint$state, upgrade_search, parameters, passes)
  checkpoint
}

is_gaussian_identity <- function(identity) {
  is.null(identity$settings[["resample"]])
}

# A start keeps its point, its passes and any final result. `passes` is NULL for a Gaussian likelihood.
upgrade_search <- function(old, parameters, passes) {
  search <- list(
    label = as.character(old$index),
    parameters = parameters,
    phase = if (is.null(passes)) "climb" else "surface",
    round = 0L,
    settled = 0L,
    checker = 0L,
    particles = 0L,
    start = as.double(old$point),
    point = as.double(old$point),
    scales = as.double(old$scales),
    trace = old$trace,
    values = numeric(),
    findings = rep("regular", length(old$point)),
    measured = list(),
    converged = TRUE,
    step = 0,
    steps = 1
  )
  if (!is.null(passes) && old$step < passes && NROW(old$trace) == old$step) {
    search[c("phase", "round", "swarm")] <- list("passes", as.integer(old$step), old$swarm)
  }
  root <- if (old$step == old$steps) regular_root(old)
  if (!is.null(root)) {
    search[c("phase", "root", "step")] <- list("done", root, 1)
    search$measured <- old[intersect(c("loglik", "mcse", "noise"), names(old))]
    search$converged <- !isFALSE(old$converged)
  }
  search
}

# NULL unless the start ended at a plain maximum. Any other is looked at again.
regular_root <- function(old) {
  information <- old$information
  if (is.null(information) || length(old$vague) > 0L || !isTRUE(all(diag(information) * old$scales^2 > 1e-3))) {
    return(NULL)
  }
  factor <- tryCatch(chol(information), error = function(error) NULL)
  if (!is.null(factor) && all(diag(factor)^2 > 1e-6 * diag(information))) {
    backsolve(factor, diag(nrow(factor)))
  }
}
