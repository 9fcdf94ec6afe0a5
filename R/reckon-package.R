#' @section Where to start:
#' Write a model with [state_space()], whose language is described in [reckon_language], or take
#' one from [example_model()]. Then [simulate()][simulate.reckon_model()] it, filter data with
#' [particle_filter()], [gaussian_filter()] or [grid_filter()], and [smooth_states()] or
#' [predict()][predict.reckon_model()]. Fit parameters with [fit_mle()] or [fit_bayes()], and choose
#' inputs with [controller()] or [control_loop()]. [mc_expect()] and [mc_sample()] need no time axis.
#' `vignette("reckon")` is a first tour,
#' `vignette("model")` gives the equations, and `browseVignettes("reckon")` lists the others.
#' [reckon_data] says what data may look like, and [reckon_limits] where the package stops.
#'
#' @section Options:
#' * `reckon.threads`: the default number of threads; 2 when unset, or 1 on a machine with one core.
#' * `reckon.simd`: forces the vector path to `"avx512"`, `"avx2"` or `"portable"`. When unset, the
#'   widest that the processor has. All paths draw the same random numbers, and differ by rounding.
#'
#' @section Conditions:
#' Errors have class `reckon_error` and one of `reckon_error_argument`, `reckon_error_model`,
#' `reckon_error_data`, `reckon_error_nan`, `reckon_error_limit`, `reckon_error_method`,
#' `reckon_error_state` (a damaged or newer saved object), or another that names the cause, such as
#' `reckon_error_checkpoint`. A warning that an answer is unreliable
#' has class `reckon_warning`. A message about how data were read has class `reckon_message`.
#'
#' @keywords internal
#' @useDynLib reckon, .registration = TRUE, .fixes = "C_"
#' @importFrom Rcpp sourceCpp
#' @importFrom rlang %||% .data
#' @importFrom stats logLik nobs predict simulate update coef confint profile vcov fitted residuals quantile
"_PACKAGE"

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment
