#' Write a state-space model
#'
#' A model is a few blocks of R syntax, which every method then runs. [reckon_language] says what a
#' block may contain, and [reckon_data] how a model meets its data. Mistakes are reported here, with
#' their block and line. A model holds only its source, so it can be saved and sent to other
#' processes.
#'
#' @param init Block. Sets the states, at the first row's time or at `t0`.
#' @param step Optional block. Moves the states through one step.
#' @param observe Optional block. Gives the distribution of each data column, left of `~`.
#' @param params Named list of numbers, numeric vectors and matrices.
#' @param inputs Character vector of the data columns that the model reads, such as covariates, or a
#'   named list of their lengths, such as `list(season = 6, pop = 1)`.
#' @param flow Optional block, in place of `step`. Gives each state's increment `d(x)` in continuous
#'   time, and any events as `jump()`.
#' @param dt Positive number or `NULL`. The longest sub-step between rows. With `NULL`, one `step`
#'   is one period of the data, and a `flow` chooses its own steps.
#' @param t0 Number, date, date-time or `NULL`. The time of `init`, if that is before the first row.
#'   A number is on the scale of `t`.
#' @param reset Character vector of states to zero after each row's time, or a named numeric vector
#'   of periods on the scale of `t`, such as `c(cases = 7)`. Periods line up with the rows that
#'   report the total, or else with the first row.
#' @param report Character vector. Temporaries of `step`, `flow` or `observe` to show in results.
#'   Those of `step` and `flow` are from the latest sub-step, and `NA` before the first.
#' @param solver String or `NULL`. How a `flow` is solved: `"euler"`, `"rk4"`, or `"adaptive"`, which
#'   also takes stiff equations. The default is `"euler"` with `dt`, and otherwise `"adaptive"`.
#' @param jumps String or `NULL`. How the events of a `flow` are run: `"exact"`, `"leap"`,
#'   `"diffusion"` or `"mean"`. The default is `"leap"` with `dt`, and otherwise `"exact"`.
#' @param tolerance One or two positive numbers, or `NULL` for `1e-8`. The relative error of each of the
#'   adaptive solver's steps, and then the absolute error, which is by default a millionth of that.
#'
#' @returns A `reckon_model`.
#' @seealso [callback_model()] for what the language cannot say, [update.reckon_model()] to change a model,
#'   and [example_model()].
#' @export
#' @examples
#' state_space(
#'   init = {
#'     h ~ normal(mu, sigma / sqrt(1 - rho^2))
#'   },
#'   step = {
#'     h ~ normal(mu + rho * (h - mu), sigma)
#'   },
#'   observe = {
#'     ret ~ normal(0, exp(h / 2))
#'   },
#'   params = list(mu = -0.25, rho = 0.96, sigma = 0.2)
#' )
state_space <- function(init, step = NULL, observe = NULL, params = list(), inputs = NULL,
                        flow = NULL, dt = NULL, t0 = NULL, reset = NULL, report = NULL,
                        solver = NULL, jumps = NULL, tolerance = NULL) {
  written <- as_written(list(
    init = rlang::enquo(init),
    step = rlang::enquo(step),
    observe = rlang::enquo(observe),
    flow = rlang::enquo(flow)
  ))
  blocks <- Map(capture_block, written, names(written))
  params <- check_params(params)
  functions <- capture_block_functions(blocks, written, params, parent.frame())
  new_model(blocks, functions, list(
    params = params,
    inputs = inputs,
    dt = dt,
    t0 = t0,
    reset = reset,
    report = report,
    solver = solver,
    jumps = jumps,
    tolerance = tolerance
  ))
}

block_names <- c("init", "step", "observe", "flow")

as_written <- function(quosures) {
  tryCatch(quosures, error = function(error) {
    stop_reckon("argument", "Code in `!!` or `{{` failed.", conditionMessage(error))
  })
}

# The user's functions are looked for where each block was `written`, or else in the `caller`.
capture_block_functions <- function(blocks, written, params, caller) {
  functions <- list()
  for (name in names(blocks)) {
    env <- rlang::quo_get_env(written[[name]])
    if (identical(env, emptyenv())) {
      env <- caller
    }
    functions <- capture_functions(blocks[[name]], env, params, functions)
  }
  functions
}

# A flow that has no longest sub-step keeps an infinite `dt`.
new_model <- function(blocks, functions, arguments) {
  given <- function(name) arguments[[name]]
  settings <- model_settings(given("params"), given("inputs"), given("dt"), given("t0"), given("reset"))
  check_blocks(blocks)
  model <- c(list(blocks = blocks), settings)
  model$report <- check_names(given("report"), "report")
  model$functions <- functions
  for (name in names(solver_settings)) {
    if (is.null(given(name))) next
    if (is.null(blocks$flow)) {
      stop_reckon("argument", sprintf("`%s` is for a model with `flow`.", name))
    }
    model[[name]] <- solver_settings[[name]](given(name))
  }
  if (!is.null(blocks$flow) && is.null(model$dt)) {
    check_needs_no_dt(model)
    model$dt <- Inf
  }
  class(model) <- "reckon_model"
  # This translates the model, and so reports its mistakes too.
  warn_slips(model)
  model
}

check_blocks <- function(blocks) {
  if (is.null(blocks$init)) {
    stop_reckon("argument", "`init` is needed: it names the states.")
  }
  if (!is.null(blocks$flow) && !is.null(blocks$step)) {
    stop_reckon("argument", "Give `step` or `flow`, not both.")
  }
}

# A smaller relative tolerance would be lost in rounding.
least_tolerance <- 1e-14

check_tolerance <- function(tolerance) {
  is_legal <- is.numeric(tolerance) &&
    length(tolerance) %in% 1:2 &&
    all(is.finite(tolerance) & tolerance > 0) &&
    tolerance[1L] >= least_tolerance &&
    tolerance[1L] < 1
  if (!is_legal) {
    stop_argument("tolerance", "a number from 1e-14 to below 1, and perhaps a positive absolute one", tolerance)
  }
  as.double(tolerance)
}

# A model keeps these only if they were given. Each has its check.
solver_settings <- list(
  solver = function(x) check_choice(x, "solver", c("euler", "rk4", "adaptive")),
  jumps = function(x) check_choice(x, "jumps", c("exact", "leap", "diffusion", "mean")),
  tolerance = check_tolerance
)

check_needs_no_dt <- function(model) {
  for (name in c("solver", "jumps")) {
    if (isTRUE(model[[name]] %in% c("euler", "rk4", "leap", "diffusion"))) {
      stop_reckon("argument", sprintf("`%s = \"%s\"` needs `dt`, the longest sub-step.", name, model[[name]]))
    }
  }
}

# The fields that every kind of model has.
model_settings <- function(params, inputs, dt, t0, reset) {
  params <- check_params(params)
  inputs <- check_inputs(inputs)
  globals <- c(names(params), input_variables(inputs), "t", "dt")
  repeated <- globals[duplicated(globals)]
  if (length(repeated) > 0L) {
    stop_reckon("argument", sprintf(
      "`%s` has two meanings. Parameters, inputs, `t` and `dt` need distinct names.", repeated[1L]
    ))
  }
  if (!is.null(dt)) {
    dt <- check_positive(dt, "dt")
  }
  list(
    format_version = format_version,
    params = params,
    inputs = inputs,
    dt = dt,
    t0 = check_start_time(t0),
    reset = check_reset(reset)
  )
}

check_start_time <- function(t0) {
  if (inherits(t0, "POSIXlt")) {
    t0 <- as.POSIXct(t0)
  }
  is_date <- inherits(t0, c("Date", "POSIXct"))
  number <- if (is_date) unclass(t0) else t0
  if (!is.null(t0) && !is_number(number)) {
    stop_argument("t0", "one number, date or date-time", t0)
  }
  t0
}

# Named periods, NA for a counter that each row resets.
check_reset <- function(reset) {
  is_names <- is.character(reset) && is.null(names(reset))
  if (is.null(reset) || is_names) {
    periods <- rep(NA_real_, length(reset))
    names(periods) <- check_names(reset, "reset")
    return(periods)
  }
  is_periods <- is.numeric(reset) &&
    rlang::is_dictionaryish(reset) &&
    all(is.finite(reset) & reset > 0)
  if (!is_periods) {
    stop_argument("reset", "names of states, or positive periods named by state", reset)
  }
  storage.mode(reset) <- "double"
  reset
}

#' @export
print.reckon_model <- function(x, ...) {
  x <- open_saved(x, "reckon_model")
  compiled <- compile_model(x, x$params)
  labels <- compiled$columns$label
  roles <- compiled$columns$role
  periods <- paste("every", show_numbers(x$reset))
  periods <- ifelse(is.na(x$reset), "after each row", periods)
  title <- if (is.null(x$blocks)) "A model of R functions" else "A state-space model"
  print_fields(title, list(
    States = labels[roles == "state"],
    Observed = compiled$observed$label,
    Reported = labels[endsWith(roles, "report")],
    Inputs = x$inputs,
    Parameters = unlist(Map(show_assignment, names(x$params), x$params)),
    Time = c(
      if (!is.null(x$t0)) paste("from", format(x$t0)),
      if (isTRUE(is.finite(x$dt))) paste("sub-steps of at most", show_numbers(x$dt)),
      show_scheme(compiled$flow$scheme)
    ),
    Reset = paste(names(x$reset), periods)
  ))
  for (name in c("init", "step", "flow", "observe")) {
    code <- x$blocks[[name]]
    if (!is.null(code)) print_block(name, code)
  }
  invisible(x)
}

show_scheme <- function(scheme) {
  if (is.null(scheme)) {
    return(NULL)
  }
  c(
    if (scheme$solver != "euler" && scheme$jumps != "exact") paste(scheme$solver, "solver"),
    if (scheme$jumps != "none") paste(scheme$jumps, "jumps")
  )
}

# A block of more lines than the first of these is cut to the second.
longest_printed_block <- 30L
shortened_block <- 25L

print_block <- function(name, code) {
  statements <- as.list(code)[-1L]
  lines <- unlist(lapply(statements, deparse, width.cutoff = 500L))
  if (length(lines) > longest_printed_block) {
    rest <- sprintf("... %d more", length(lines) - shortened_block)
    lines <- c(utils::head(lines, shortened_block), rest)
  }
  cat(name, ":\n", paste0("  ", lines, "\n"), sep = "")
}
