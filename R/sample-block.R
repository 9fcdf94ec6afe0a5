# Translates a block with no time axis. A `handler(expr, targets, scope, ctx)` decides what each `~` means.

# Gives the `code` and the source of the user's `functions`; or NULL.
capture_static <- function(quosure, name) {
  code <- capture_block(quosure, name)
  env <- rlang::quo_get_env(quosure)
  if (!is.null(code)) list(name = name, code = code, functions = capture_functions(code, env, list()))
}

# A `watch` stops the translation at the line that made a NaN.
static_context <- function(block, params, watch = NULL) {
  ctx <- new_context(block$name, block$code, list(functions = block$functions), params, new_layout(character()))
  ctx$scope <- new.env(parent = emptyenv())
  ctx$watch <- watch
  ctx$timeless <- TRUE
  ctx
}

# Runs another block, or the context's own, and gives its last value.
run_static <- function(ctx, handler, block = NULL, scope = ctx$scope) {
  if (!is.null(block)) {
    own <- mget(c("name", "code", "model"), ctx)
    on.exit(list2env(own, ctx))
    list2env(
      list(name = block$name, code = block$code, model = list(functions = c(block$functions, own$model$functions))), ctx
    )
  }
  ctx$on_tilde <- handler
  value <- translate(ctx$code, scope, ctx)
  ctx$statement <- NULL
  if (length(ctx$step_inputs) > 0L) {
    stop_model(ctx, "`t` and `dt` have no meaning here. Use another name, or put it in `params`.")
  }
  value
}

target_labels <- function(targets, size) {
  unlist(lapply(targets, function(target) {
    fixed <- target$subscript$fixed
    whole <- element_labels(target$name, integer(target$size %||% size))
    if (is.null(fixed)) whole else sprintf("%s[%d]", target$name, fixed)
  }))
}

target_names <- function(targets) pluck(targets, "name", "")

# The log density of each element, or of each given those before it. Unseen ones count for nothing.
element_densities <- function(ctx, distribution, value, seen = rep(TRUE, length(value))) {
  scores <- if (is.null(distribution$condition)) {
    distribution$log_density(value)
  } else {
    distribution$condition(value, constant(ctx, as.double(seen)))$score
  }
  as.vector(scores)[seen]
}

# Inversion is slower than a sampler, but makes a draw a function of one innovation.
sampled_distributions <- c("gamma", "beta", "student_t", "poisson", "binomial", "neg_binomial")

draw_statement <- function(expr, targets, scope, ctx, invert = FALSE) {
  distribution <- read_distribution(expr[[3L]], targets_size(targets), scope, ctx)
  inverts <- invert && rlang::is_call(expr[[3L]], sampled_distributions)
  value <- if (inverts) distribution$draw_between(constant(ctx, -Inf), constant(ctx, Inf)) else distribution$draw()
  watch_statement(expr, scope, ctx, distribution)
  write_targets(targets, value, scope, ctx)
  list(value = value, distribution = distribution)
}

static_request <- function(stage, params, seed, labels) {
  list(stage = stage, parameters = parameter_vector(params), path = vector_path(), stream = as_stream(seed, labels))
}

# A stage's outputs for each row of `points`, or for that many draws.
run_stage <- function(stage, params, points, seed = 0, labels = "evaluate", innovations = NULL) {
  if (!is.matrix(points)) points <- matrix(0, points, 0L)
  .Call(
    C_engine_evaluate, c(static_request(stage, params, seed, labels), list(step_inputs = numeric(), states = points, innovations = innovations))
  )
}
