# Translates and runs a block with no time axis. A `handler(expr, targets, scope, ctx)` decides what each `~` means.

# Gives the block's `code` and the source of the user's `functions`; or NULL.
capture_static <- function(quosure, name) {
  code <- capture_block(quosure, name)
  if (is.null(code)) {
    return(NULL)
  }
  env <- rlang::quo_get_env(quosure)
  functions <- capture_functions(code, env, list())
  list(name = name, code = code, functions = functions)
}

# A `watch` stops the translation at the line that made a NaN.
static_context <- function(block, params, watch = NULL) {
  model <- list(functions = block$functions)
  no_states <- new_layout(character())
  ctx <- new_context(block$name, block$code, model, params, no_states)
  ctx$scope <- new.env(parent = emptyenv())
  ctx$watch <- watch
  ctx$timeless <- TRUE
  ctx
}

# Translates another block, or else the context's own, and gives its last value.
run_static <- function(ctx, handler, block = NULL, scope = ctx$scope) {
  if (!is.null(block)) {
    own <- mget(c("name", "code", "model"), ctx)
    on.exit(list2env(own, ctx))
    ctx$name <- block$name
    ctx$code <- block$code
    functions <- c(block$functions, own$model$functions)
    ctx$model <- list(functions = functions)
  }
  ctx$on_tilde <- handler
  value <- translate(ctx$code, scope, ctx)
  ctx$statement <- NULL
  if (length(ctx$step_inputs) > 0L) {
    stop_model(ctx, "`t` and `dt` have no meaning here. Use another name, or put it in `params`.")
  }
  value
}

# The labels of the elements left of a `~`. A variable that has no length yet takes `size`.
target_labels <- function(targets, size) {
  labels <- lapply(targets, function(target) {
    positions <- target$subscript$fixed
    if (!is.null(positions)) {
      return(sprintf("%s[%d]", target$name, positions))
    }
    elements <- integer(target$size %||% size)
    element_labels(target$name, elements)
  })
  unlist(labels)
}

target_names <- function(targets) {
  pluck(targets, "name", "")
}

# The log density of each element that is seen, given any before it.
element_densities <- function(ctx, distribution, value, seen = rep(TRUE, length(value))) {
  densities <- if (is.null(distribution$condition)) {
    distribution$log_density(value)
  } else {
    seen_nodes <- constant(ctx, as.double(seen))
    distribution$condition(value, seen_nodes)$score
  }
  as.vector(densities)[seen]
}

# These have samplers of their own. Inversion is slower, but makes a draw a function of one uniform number.
sampled_distributions <- c("gamma", "beta", "student_t", "poisson", "binomial", "neg_binomial")

# Gives the `value` that a `~` draws, and its `distribution`.
draw_statement <- function(expr, targets, scope, ctx, invert = FALSE) {
  code <- expr[[3L]]
  distribution <- read_distribution(code, targets_size(targets), scope, ctx)
  value <- if (invert && rlang::is_call(code, sampled_distributions)) {
    lower <- constant(ctx, -Inf)
    upper <- constant(ctx, Inf)
    distribution$draw_between(lower, upper)
  } else {
    distribution$draw()
  }
  watch_statement(expr, scope, ctx, distribution)
  write_targets(targets, value, scope, ctx)
  list(value = value, distribution = distribution)
}

# What the engine needs to run any such block.
static_request <- function(params, stream) {
  list(
    parameters = parameter_vector(params),
    path = vector_path(),
    stream = stream
  )
}

# A stage's outputs for each row of `points`, or for that many draws.
run_stage <- function(stage, params, points, stream = as_stream(0, "evaluate")) {
  if (!is.matrix(points)) {
    points <- matrix(0, points, 0L)
  }
  request <- static_request(params, stream)
  request$stage <- stage
  request$states <- points
  request$step_inputs <- numeric()
  .Call(C_engine_evaluate, request)
}

# Runs one of the engine's routines for `mc_sample()` or `mc_expect()`, with a progress bar.
call_sampler <- function(routine, request, spec) {
  bar <- new_progress("sample")
  on.exit(bar$close())
  request$progress <- bar$update
  request$threads <- spec$threads
  call_engine(spec, routine(request))
}

# `owners` names the method that each optional argument belongs to.
check_method_arguments <- function(spec, owners) {
  for (name in names(owners)) {
    owner <- owners[[name]]
    if (!is.null(spec[[name]]) && spec$method != owner) {
      stop_reckon("argument", sprintf("`%s` needs `method = %s`.", name, quoted(owner)))
    }
  }
}

# Enough for two draws in each batch of `mc_expect()`.
fewest_draws <- 64L

check_draw_count <- function(n) {
  count <- check_count(n, "n")
  if (count < fewest_draws) {
    stop_argument("n", paste("at least", fewest_draws), n)
  }
  count
}
