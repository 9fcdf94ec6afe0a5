#' Sample a distribution
#'
#' Draws the unknowns of a block given its data, or draws from an R log density. Bounded variables are sampled on a log
#' or logit scale, and whole numbers as the floors of real ones.
#'
#' | `method` | How | Evidence |
#' |---|---|---|
#' | `"annealed"` | brings the likelihood in by powers that it picks, with resampling and moves | yes |
#' | `"importance"` | weighs draws from the prior, or from `proposal` | yes |
#' | `"rejection"` | keeps each draw from the prior with its likelihood over a bound | yes |
#' | `"metropolis"` | chains whose random walk and independent proposal adapt in warm-up | no |
#' | `"gibbs"` | chains that draw `conditionals`, and take slice steps for the rest | no |
#' | `"iterated"` | weighs draws from a kernel estimate of the last round's (West 1993) | yes |
#' | `"chained"` | the same with a few fitted humps, led by powers of the likelihood (Evans 1991) | yes |
#'
#' Stavropoulos (1998, 1.3, 2.3.2 and 5.5) describes these. `"annealed"` is the one to use for several modes. With no
#' proper prior, as for an R function, a wide mixture fitted to a short chain stands in for it, and a distant mode may
#' be missed. A point at which the density is not a number counts as impossible.
#'
#' A warning says when R-hat is above 1.05, when fewer than 100 draws are effective, or when the weights have a
#' [tail index][weight_diagnostics] above 0.7.
#'
#' @param block Block in [the model language][reckon_language], in which each `~` draws an unknown or, if its left is in
#'   `data`, scores it. Or a function of a vector like `start`, and of `data` if that is given, which returns a log
#'   density.
#' @param data Named list or data frame of numbers, vectors and matrices. An `NA` left of `~` is left out.
#' @param n Whole number. The number of draws; for chains, over all of them and after warm-up.
#' @param method String; see above.
#' @param start,lower,upper Numeric vectors. For a function: a legal point, whose names the draws take, and
#'   bounds, which may name some of them.
#' @param proposal Block or `NULL`. Draws every unknown, for `"importance"`.
#' @param log_bound Number or `NULL`. For `"rejection"` from a prior, the most that the log-likelihood can be; it is
#'   an error if a draw exceeds it. The default is found by search.
#' @param conditionals Block or `NULL`. For `"gibbs"`, draws some unknowns in turn, each given the data and the latest
#'   values of all the others.
#' @param kernels String. For `"iterated"`, `"global"` or `"local"` (Givens and Raftery 1996).
#' @param chains,warmup Whole numbers. The number of chains, of which 16 cost no more than one; and each one's
#'   Metropolis iterations of warm-up, or four times its Gibbs sweeps.
#' @param report Character vector. Computed values to show beside the unknowns.
#' @inheritParams mc_expect
#' @inheritParams particle_filter
#'
#' @returns A `reckon_sample`; see [reckon_draws].
#' @inherit reckon_policies references
#' @export
#' @examples
#' fit <- mc_sample({
#'   mu ~ normal(0, 10)
#'   sigma ~ exponential(1)
#'   y ~ normal(mu, sigma)
#' }, list(y = c(4.1, 5.2, 3.9, 4.8, 5.5)), seed = 1)
#' fit
#' logLik(fit)
#'
#' log_gamma <- function(x) dgamma(x, 3, log = TRUE)
#' mc_sample(log_gamma, method = "metropolis", start = c(a = 1), lower = 0, seed = 1)
mc_sample <- function(block, data = NULL, n = 4000, method = "annealed", ..., start = NULL, lower = -Inf, upper = Inf,
                      proposal = NULL, log_bound = NULL, conditionals = NULL, kernels = "global", chains = 16,
                      warmup = 800, report = NULL, level = 0.95, params = NULL, seed = NULL, threads = NULL) {
  check_no_dots(...)
  spec <- list(
    method = check_choice(method, "method", names(samplers())), seed = check_seed(seed),
    threads = check_threads(threads), proposal = capture_static(rlang::enquo(proposal), "proposal"),
    conditionals = capture_static(rlang::enquo(conditionals), "conditionals"),
    log_bound = if (!is.null(log_bound)) check_number(log_bound, "log_bound", "a number", is.finite),
    kernels = check_choice(kernels, "kernels", c("global", "local")), chains = check_count(chains, "chains", 4096L),
    warmup = check_count(warmup, "warmup", 1e6)
  )
  check_method_arguments(spec, c(proposal = "importance", log_bound = "rejection", conditionals = "gibbs"))
  if (check_count(n, "n") < 64L) stop_argument("n", "at least 64", n)
  level <- check_level(level)
  spec$generator <- new_generator(spec$seed, "sample")
  spec$target <- read_target_argument(rlang::enquo(block), spec, data, params, report, list(start, lower, upper))
  if (!is.null(log_bound) && is.null(spec$target$prior)) {
    stop_reckon("argument", "`log_bound` bounds the likelihood, so it needs a block with a proper prior.")
  }
  check_memory(100 * as.double(n) * (spec$target$size + length(spec$target$columns$label)), "Lower `n`.")
  sample <- call_engine(spec, samplers()[[method]](spec, as.integer(n)))
  result <- new_draws(
    "reckon_sample", sample, spec$target$columns, list(method = method, level = level, seed = spec$seed)
  )
  warn_poor_draws(result)
  warn_neglected(spec, sample)
  result
}

samplers <- function() {
  list(
    annealed = run_annealed, importance = run_importance, rejection = run_rejection, metropolis = run_metropolis,
    gibbs = run_gibbs, iterated = run_iterated, chained = run_chained
  )
}

read_target_argument <- function(quosure, spec, data, params, report, bounds) {
  code <- rlang::quo_get_expr(quosure)
  if (rlang::is_missing(code)) {
    stop_reckon("argument", "`block` is needed: a block, or a function that gives a log density.")
  }
  fn <- if (!rlang::is_call(code, statement_heads)) tryCatch(rlang::eval_tidy(quosure), error = function(error) NULL)
  if (is.function(fn)) {
    if (!is.null(params) || !is.null(report)) {
      stop_reckon("argument", "`params` and `report` need a block, not a function.")
    }
    return(function_target(fn, bounds[[1L]], bounds[[2L]], bounds[[3L]], data))
  }
  if (!identical(bounds, list(NULL, -Inf, Inf))) {
    stop_reckon("argument", "`start`, `lower` and `upper` are for a function. In a block, use `truncated()`.")
  }
  block <- capture_static(quosure, "block") %||% stop_argument("block", "a block or a function", NULL)
  codes <- c(list(block$code, spec$proposal$code, spec$conditionals$code), lapply(block$functions, `[[`, "body"))
  mentioned <- unlist(lapply(codes, all.vars))
  unused <- setdiff(as.character(names(data)), mentioned)
  data <- read_static_data(data, mentioned)
  params <- check_params(params)
  for (name in intersect(names(params), names(data))) {
    stop_reckon("argument", sprintf("`%s` is in both `data` and `params`.", name))
  }
  plain_mode <- if (spec$method == "gibbs") "turning" else if (!is.null(spec$proposal)) "plain"
  target <- block_target(block, c(params, data), names(data), check_names(report, "report"), plain_mode)
  for (name in unused[tolower(unused) %in% tolower(variable_name(target$unknowns$label))]) {
    warn_reckon("data", sprintf("`data$%s` is not used, and a variable of nearly that name is taken as unknown.", name))
  }
  target
}

# The elements that the code mentions, as numbers.
read_static_data <- function(data, mentioned) {
  if (length(data) == 0L) {
    return(list())
  }
  if (!is.list(data) || !rlang::is_dictionaryish(data)) stop_argument("data", "a named list or a data frame", data)
  used <- as.list(data)[names(data) %in% mentioned]
  used <- Map(as_static_numbers, used, names(used))
  if (length(used) == 0L) {
    stop_reckon("data", sprintf("The block names nothing in `data`, which has %s.", listing(ticked(names(data)))))
  }
  used
}

as_static_numbers <- function(value, name) {
  plain <- (is.numeric(value) || is.logical(value)) && length(dim(value)) <= 2L
  if (!plain || length(value) == 0L || any(is.infinite(value))) {
    stop_argument(paste0("data$", name), "finite numbers, in a vector or matrix", value)
  }
  check_count(length(value), sprintf("length(data$%s)", name), limits$elements)
  with_shape(as.double(value), if (is.matrix(value)) value)
}
