# The works that several help pages cite, in Markdown.

cited_work <- function(key) {
  parts <- switch(key,
    givens = c(
      "Givens, G. H. and Raftery, A. E. (1996). Local adaptive importance sampling for multivariate densities with",
      "strong nonlinear relationships. *Journal of the American Statistical Association*, 91, 132-141."
    ),
    handschin = c(
      "Handschin, J. E. (1968). *Monte Carlo techniques for filtering and prediction of nonlinear stochastic",
      "processes*. PhD thesis, University of London."
    ),
    stavropoulos = c(
      "Stavropoulos, P. (1998). *Computational methods for the Bayesian analysis of dynamic models*.",
      "PhD thesis, University of Glasgow."
    ),
    tan = c(
      "Tan, K., Hooker, G. and Ionides, E. L. (2024). Accelerated inference for partially observed Markov processes",
      "using automatic differentiation. arXiv:2407.03085."
    ),
    taylor = c(
      "Taylor, J. H. (2019). *Digital simulation of stochastic nonlinear systems: the Monte Carlo method*.",
      "Lecture notes, University of New Brunswick."
    ),
    stop_reckon("argument", sprintf("No work has the key `%s`.", key))
  )
  paste(parts, collapse = " ")
}
