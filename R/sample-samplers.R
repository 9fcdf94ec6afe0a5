# Asks the engine for a sample; the samplers themselves are in src/infer. Each gives what `new_draws()` takes.

samplers <- function() {
  list(
    annealed = sample_annealed,
    importance = sample_importance,
    rejection = sample_rejection,
    metropolis = sample_metropolis,
    gibbs = sample_gibbs,
    iterated = sample_iterated,
    chained = sample_chained,
    second_order = sample_second_order
  )
}

sampler_request <- function(spec) {
  target <- spec$target
  stream <- as_stream(spec$seed, "sample")
  request <- static_request(target$params, stream)
  request$target <- target$unconstrained
  request$size <- target$size
  request$centre <- target$centre
  request$n <- spec$n
  request$warmup <- spec$warmup
  request$chains <- spec$chains
  request$iterations <- ceiling(spec$n / spec$chains)
  request
}

# `scale` is the one of the target's on which the sampler gives its points.
run_sampler <- function(routine, request, spec, scale = "unconstrained") {
  sample <- call_sampler(routine, request, spec)
  if (!is.null(sample$failure)) {
    stop_sampler(sample$failure, spec)
  }
  target <- spec$target
  stage <- target[[scale]]$values
  sample$values <- run_stage(stage, target$params, sample$points)
  sample
}

sample_annealed <- function(spec) {
  run_sampler(engine_annealed, sampler_request(spec), spec)
}

sample_importance <- function(spec) {
  if (is.null(spec$proposal)) {
    return(sample_adaptively(spec, "none"))
  }
  request <- sampler_request(spec)
  request$adaptation <- "none"
  request$target <- spec$target$constrained
  request$proposal <- spec$proposal_stages
  run_sampler(engine_importance, request, spec, "constrained")
}

sample_iterated <- function(spec) {
  sample_adaptively(spec, spec$kernels)
}

sample_chained <- function(spec) {
  sample_adaptively(spec, "chained")
}

sample_adaptively <- function(spec, adaptation) {
  request <- sampler_request(spec)
  request$adaptation <- adaptation
  run_sampler(engine_importance, request, spec)
}

sample_rejection <- function(spec) {
  request <- sampler_request(spec)
  request$log_bound <- spec$log_bound
  # Some minutes' work, for a small block.
  request$most_tries <- limits$particles / 5
  run_sampler(engine_rejection, request, spec)
}

sample_metropolis <- function(spec) {
  run_sampler(engine_metropolis, sampler_request(spec), spec)
}

sample_gibbs <- function(spec) {
  target <- spec$target
  request <- sampler_request(spec)
  request$constrain <- target$constrain
  request$constrained <- target$constrained
  # A slice of an angle need be no wider than one turn.
  request$widest <- ifelse(target$unknowns$angle, 2 * pi, Inf)
  if (!is.null(spec$conditionals)) {
    conditionals <- conditional_stage(spec$conditionals, target)
    request$conditionals <- conditionals$stage
    request$widest[conditionals$drawn] <- 0
  }
  run_sampler(engine_gibbs, request, spec, "constrained")
}

engine_annealed <- function(request) .Call(C_engine_annealed, request)

engine_importance <- function(request) .Call(C_engine_importance, request)

engine_rejection <- function(request) .Call(C_engine_rejection, request)

engine_metropolis <- function(request) .Call(C_engine_metropolis, request)

engine_gibbs <- function(request) .Call(C_engine_gibbs, request)

# src/infer/failure.h lists the causes.
stop_sampler <- function(failure, spec) {
  switch(failure$cause,
    improper = stop_improper(),
    conditionals = stop_reckon("nan", "`conditionals` gave NaN. Check each distribution's arguments."),
    bound = stop_reckon("bound", sprintf(
      "The log-likelihood reached %s, which exceeds `log_bound` of %s. Raise it, or leave it out.",
      show_numbers(failure$values),
      show_numbers(spec$log_bound)
    )),
    acceptance = stop_reckon("limit", sprintf(
      "Rejection would accept only a share of %s of its draws. Use `method = \"annealed\"`.",
      format(signif(failure$values, 2L))
    )),
    stop_no_mass(spec$target)
  )
}

stop_improper <- function() {
  stop_reckon("model", "The draws ran off to infinity. The density may be improper, with no finite integral.")
}

stop_no_mass <- function(target) {
  where <- if (has_prior(target)) "from the prior" else "near the start"
  incomplete <- names(Filter(anyNA, target$params))
  hint <- if (length(incomplete) > 0L) {
    sprintf("There is NA in %s, which can be skipped only left of `~`.", listing(ticked(incomplete)))
  }
  stop_reckon(
    "data",
    sprintf("The density is zero, or not a number, at every point tried %s.", where),
    "Check that the data are possible, and that each distribution's arguments are in range.",
    hint
  )
}

has_prior <- function(target) {
  !is.null(target$unconstrained$prior)
}
