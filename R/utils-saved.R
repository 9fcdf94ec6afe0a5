# Opens the objects that a user may have saved. ?reckon_saved describes their format.

# Raise it, and add a step to `upgrade_steps()`, when the fields of a saved object change.
format_version <- 2L

# How an error names each class.
saved_classes <- c(
  reckon_model = "a model from `state_space()` or `callback_model()`",
  reckon_filter = "the result of a filter",
  reckon_estimates = "a filter, smoother or prediction",
  reckon_backtest = "the result of `backtest()`",
  reckon_ensemble = "a result of `simulate_ensemble()`",
  reckon_expectation = "the result of `mc_expect()`",
  reckon_draws = "the result of `mc_sample()` or `fit_bayes()`",
  reckon_fit = "the result of `fit_mle()` or `fit_bayes()`",
  reckon_mle = "the result of `fit_mle()`",
  reckon_bayes = "the result of `fit_bayes()`",
  reckon_profile = "the result of `profile()`",
  reckon_checkpoint = "a checkpoint",
  reckon_policy = "a policy such as `policy_mode()`, or a function",
  reckon_controller = "the result of `controller()`",
  reckon_control_loop = "the result of `control_loop()`"
)

# Step `i` takes an object from format `i` to the next.
upgrade_steps <- function() list(upgrade_format_1)

# Checks an argument's class, and gives the object in the present format. A verb must use what this returns.
open_saved <- function(x, class, name = deparse(substitute(x))) {
  if (missing(x)) stop_argument(name, saved_classes[[class]], NULL)
  if (!inherits(x, class) || !is.list(x)) stop_argument(name, saved_classes[[class]], x)
  if (identical(x$format_version, format_version)) {
    return(x)
  }
  check_format(x$format_version, name)
  tryCatch(upgraded(x), simpleError = function(error) {
    stop_reckon("state", sprintf("`%s` is damaged: %s.", name, conditionMessage(error)))
  })
}

check_format <- function(version, name) {
  if (!is_whole(version) || version < 1) {
    stop_reckon("state", sprintf("`%s` is damaged: it has no format version.", name))
  }
  if (version > format_version) {
    stop_reckon("state", sprintf(
      "`%s` was saved in format %d, and this version of reckon reads up to %d. Update the package.",
      name, version, format_version
    ))
  }
}

upgraded <- function(x) {
  while (x$format_version < format_version) {
    x <- upgrade_steps()[[x$format_version]](x)
  }
  x$format_version <- format_version
  x
}
