#' Fit parameters that differ by series
#'
#' With `per_series = "tau"`, [fit_mle()], [fit_bayes()] and [log_likelihood()] give each series of `by` its own `tau`.
#' Results list the shared parameters first, and then `tau[a]`, `tau[b]` and so on, by the series' labels. An element of
#' a vector is `mu[2,a]`. A data frame in `params` may give each series its own start, and its own value of any fixed
#' parameter. A change to one series' parameter costs one run of that series, so the time of an iteration and the size
#' of a fit are in proportion to the number of series.
#'
#' @section Maximum likelihood:
#' The search takes turns between each series' own parameters and the shared ones, which the others follow as they move.
#' Standard errors allow for the correlation between the two. With every free parameter by series, the fit is that of
#' each series alone. Where the series are short and many, maximum likelihood underestimates a shared variance (Neyman
#' and Scott 1948); a random effect does not.
#'
#' Iterated filtering works through the series in turn (Bretó, Ionides and King 2020), and each series resamples only
#' the shared parameters and its own. `method = "gradient"` does not apply. Only shared parameters can be profiled.
#'
#' @section Random effects:
#' In `priors`, the line of a variable that `per_series` names is drawn once for each series:
#'
#' ```r
#' fit_bayes(model, data, {
#'   centre ~ normal(0, 10)
#'   spread ~ exponential(1)
#'   a ~ normal(centre, spread)
#' }, by = "patient", per_series = "a")
#' ```
#'
#' The line may have any distribution, and may read other such variables or a fixed parameter that `params` gives by
#' series, such as a patient's weight. The variable need not be a parameter: with `per_series = "log_k"`, the line
#' `k <- exp(log_k)` gives each series its own `k`. There is no need to write an effect as its standard score.
#'
#' The chains start about the model's own values, and do not search for other modes. In each iteration every series
#' proposes its own parameters, and accepts or rejects them by itself. The shared parameters then move with the others
#' held as standard scores under a normal approximation of each series' posterior. A series with strong data so stays
#' put while one with weak data follows its population, which mixes well whether the spread is large or small
#' (Papaspiliopoulos, Roberts and Sköld 2007). The posterior is exact however poor that approximation is. The method is
#' reported as `"pmmh"`; `"nuts"` and `"smc2"` do not apply. Where the likelihood needs particles, the shared moves bear
#' the noise of all the series, so the number that the fit picks grows with them.
#'
#' @section Going on from a fit:
#' `predict()`, `simulate()`, `smooth_states()` and `backtest()` use each series' own parameters. A series in `newdata`
#' that the fit has not seen starts from `init`. A Bayesian fit draws its parameters from the population, once for each
#' of `draws`; for a fit by maximum likelihood, give them in a data frame in `params`. To run a filter at such a fit's
#' estimates, or to start another fit there, give `params = fit$params`.
#'
#' `plot()` has a panel for each parameter, with the series in order; for a Bayesian fit, ask for `type = "series"`.
#' In `confint()` and a plot's `variables`, `"tau"` stands for all the series' values.
#' Starts and chains run on [workers][reckon_parallel], and the series of each on threads, with the same result.
#'
#' @references Bretó, C., Ionides, E. L. and King, A. A. (2020). Panel data analysis via mechanistic models. *Journal of
#'   the American Statistical Association*, 115, 1178-1188.
#'
#'   Neyman, J. and Scott, E. L. (1948). Consistent estimates based on partially consistent observations.
#'   *Econometrica*, 16, 1-32.
#'
#'   Papaspiliopoulos, O., Roberts, G. O. and Sköld, M. (2007). A general framework for the parametrization of
#'   hierarchical models. *Statistical Science*, 22, 59-73.
#' @name reckon_panels
#' @examples
#' growth <- state_space(
#'   init = size <- 41,
#'   step = size <- size * exp(rate),
#'   observe = weight ~ lognormal(log(size), sigma),
#'   params = list(rate = 0.1, sigma = 0.1)
#' )
#' chicks <- ChickWeight[ChickWeight$Diet == 2, c("Chick", "Time", "weight")]
#' free <- list(rate = NULL, sigma = c(0, Inf))
#' fit_mle(growth, chicks, free, time = "Time", by = "Chick", per_series = "rate")
NULL
