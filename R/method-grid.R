# Sets up the grid filters.

# A cell is dropped once its log mass is this far below the largest. 36 is the reach of a double's digits, simulated
# paths see much less far, and the run that checks a grid is narrower on purpose.
log_mass_ranges <- c(exact = 36, malliavin = 14, check = 24)

state_columns <- function(compiled) which(compiled$columns$role == "state")

grid_density <- function(compiled, block) block_density(compiled, block, after = length(state_columns(compiled)))

why_no_grid <- function(compiled) {
  states <- state_columns(compiled)
  if (length(states) > 2L || "lag" %in% compiled$columns$role) {
    return("it takes one or two states, and no lags")
  }
  density <- grid_density(compiled, "init")
  init <- compiled$stages$init
  starts_at_random <- graph_depends(init$graph, init$outputs[states], integer(), TRUE)
  if (is.null(density) || any(density$fixed & starts_at_random)) {
    "the density of the states in `init` cannot be found from its text"
  }
}

why_no_grid_step <- function(compiled) {
  density <- grid_density(compiled, "step")
  is_constant <- is_constant_state(compiled)[state_columns(compiled)]
  if (is.null(density) || any(density$fixed & !is_constant)) {
    "each state must be a constant, or have noise of its own whose density can be found from the text"
  }
}

as_grid_spec <- function(spec) {
  compiled <- spec$compiled
  method <- spec$settings$method
  states <- state_columns(compiled)
  init_density <- grid_density(compiled, "init")
  step_density <- grid_density(compiled, "step")

  ranges <- state_ranges(compiled, spec$params)
  start_axes <- state_axes(compiled, ranges$start, states)
  start_axes$whole <- init_density$whole
  start_axes$constant[] <- FALSE
  later_axes <- state_axes(compiled, ranges$later, states)
  later_axes$whole <- step_density$whole %||% FALSE
  later_axes$whole[later_axes$constant] <- start_axes$whole[later_axes$constant]

  spec <- with_request(
    spec,
    kind = "grid", states = length(states), start_axes = start_axes, later_axes = later_axes,
    init_density = init_density$stage, paths = 0L, log_mass_range = log_mass_ranges[[method]]
  )
  spec <- if (method == "exact") with_request(spec, step_density = step_density$stage) else with_malliavin_paths(spec)
  compiled$columns$role[-states] <- "unshown"
  with_compiled(spec, compiled)
}

with_malliavin_paths <- function(spec) {
  paths <- spec$settings$paths
  check_memory(200 * spec$settings$n * paths, "Lower `paths`.")
  step <- malliavin_step(spec$compiled, !is.null(spec$model$blocks$flow))
  model <- model_request(paths_model(spec$compiled, step, 0), spec$params, scores = FALSE)
  spec <- with_fields(spec, replicates = replicate_plan(paths, fewest = 50L, sized = "paths"))
  with_request(spec, malliavin = model, paths = paths)
}
