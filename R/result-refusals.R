# Generics that only some results have. R's own errors would not say what to do.

refuse_verb <- function(verb, owners) {
  stop_reckon("method", sprintf("`%s()` does not apply to this kind of result. It takes %s.", verb, owners))
}

fitters <- "a `fit_mle()` or a `fit_bayes()`"

#' @export
update.reckon_result <- function(object, ...) refuse_verb("update", "a filter, a controller or a `fit_bayes()`")

#' @export
predict.reckon_result <- function(object, ...) refuse_verb("predict", "a model, a filter or a fit")

#' @export
simulate.reckon_result <- function(object, nsim = 1, seed = NULL, ...) {
  refuse_verb("simulate", "a model, a filter or a fit")
}

#' @export
quantile.reckon_result <- function(x, ...) refuse_verb("quantile", "a prediction or a backtest")

#' @export
logLik.reckon_result <- function(object, ...) refuse_verb("logLik", "a filter, a fit or an `mc_sample()`")

#' @export
augment.reckon_result <- function(x, ...) refuse_verb("augment", "a filter or a fit")

#' @export
coef.reckon_result <- function(object, ...) refuse_verb("coef", fitters)

#' @export
vcov.reckon_result <- function(object, ...) refuse_verb("vcov", paste("a filter,", fitters))

#' @export
confint.reckon_result <- function(object, parm, level = 0.95, ...) refuse_verb("confint", fitters)

#' @export
profile.reckon_result <- function(fitted, ...) refuse_verb("profile", "a `fit_mle()`")

#' @export
residuals.reckon_result <- function(object, ...) refuse_forecasts("residuals")

#' @export
fitted.reckon_result <- function(object, ...) refuse_forecasts("fitted")

refuse_forecasts <- function(verb) {
  stop_reckon("method", sprintf("`%s()` does not apply. `augment()` gives the one-step forecasts.", verb))
}
