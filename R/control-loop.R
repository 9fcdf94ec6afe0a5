#' Try policies in simulated closed loops
#'
#' Simulates a plant, filters its readings, and lets a policy set its inputs, many times over. Every policy
#' meets the same disturbances, so their differences are measured far better than their rates.
#'
#' The rows are at times `every`, `2 * every` and so on after any `t0`. The first inputs are chosen from
#' `init` alone. Replicate `i` is the same whatever the number of replicates, threads or policies.
#'
#' @inheritSection controller Rescue
#' @section Unknown constants:
#' Use `refresh = "smooth"`, with `n = 4000` for several constants, and give the true values
#' in a `truth`; otherwise each replicate's plant draws its own from `init`.
#'
#' @param policy A [policy][reckon_policies], a function of the particles, or a named list of them.
#' @param steps,replicates Whole numbers. The rows in each loop, and the number of loops.
#' @param loss Expression, as for [policy_lookahead()], in the plant's variables. The default is the first
#'   policy's `loss`, or the squared distance of its inputs from their targets.
#' @param truth The plant: a model with the same inputs and observed variables, a named list of values to use
#'   in place of the parameters, or `NULL` for the model itself.
#' @param every Positive number. The time between rows.
#' @param ... The filter's own settings, as for [controller()].
#' @param inputs Data frame, time series or `NULL`. The inputs that no policy chooses, on their own clock.
#' @inheritParams controller
#'
#' @returns A `reckon_control_loop`; see [reckon_loop_results].
#' @references `r cited_work("stavropoulos")`
#' @export
#' @examples
#' policies <- list(mode = policy_mode(c(u = "x")), mean = policy_mean(c(u = "x")))
#' loops <- control_loop(example_model("extremum"), policies, steps = 50, replicates = 20, seed = 1)
#' glance(loops, detail = TRUE)
#' plot(loops)
control_loop <- function(model, policy, steps = 100, replicates = 100, loss = NULL, n = 1000, method = "auto", ...,
                         truth = NULL, every = 1, params = NULL, inputs = NULL, interpolate = "constant", seed = NULL,
                         threads = NULL) {
  model <- open_saved(model, "reckon_model")
  policies <- lapply(as_policies(if (!missing(policy)) policy), with_input_labels, model$inputs)
  replicates <- check_count(replicates, "replicates", most_replicates)
  settings <- c(reading_settings(NULL, NULL, "step", interpolate), list(keep = "loglik", seed = check_seed(seed)))
  study <- list(
    fit = estimator_fit(model, params, settings, n, method, ...),
    params = params,
    inputs = inputs,
    truth = truth,
    steps = check_count(steps, "steps", limits$steps),
    every = if (is.null(model$dt)) check_count(every, "every") else check_positive(every, "every")
  )
  specs <- loop_specs(study, threads)
  lapply(policies, controlled_inputs, specs$filter)
  study$loss <- capture_expression(rlang::enquo(loss), "loss") %||% default_loss(policies, specs$plant)
  width <- length(specs$plant$columns$label) + length(model$inputs) + length(loop_fields)
  check_memory(bytes_per_record * width * study$steps * replicates * length(policies), "Lower `replicates`.")

  designs <- lapply(policies, loop_design, study, specs$filter)
  lapply(designs, warn_short_horizon)
  runs <- Map(policies, designs, names(policies), f = function(policy, design, name) {
    task <- c(study, list(policy = policy, design = design, name = name))
    parts <- map_tasks(worker_shares(replicates), run_loops, task, specs$filter$request$threads)
    array(unlist(parts), c(dim(parts[[1L]])[1:2], replicates), dimnames(parts[[1L]]))
  })
  warn_lost_readings(runs)
  warn_infeasible_loops(runs)
  loops <- list(
    format_version = format_version,
    model = model,
    params = specs$filter$params,
    settings = study$fit$settings,
    policies = policies,
    loss = study$loss,
    inputs = specs$filter$inputs,
    times = loop_times(study, study$steps),
    runs = without_unused_feasibility(runs, policies)
  )
  structure(loops, class = c("reckon_control_loop", "reckon_result"))
}

most_replicates <- 1e7

# What the engine records after the plant's variables and the inputs.
loop_fields <- c(".loss", ".ess", ".feasible")

# A number, in the engine's result and in two copies of that.
bytes_per_record <- 24

loop_times <- function(study, count) {
  t0 <- study$fit$model$t0
  start <- if (is.numeric(t0)) t0 else 0
  start + study$every * seq_len(count)
}

loop_future <- function(study, count) list(rows = rows_at(loop_times(study, count)), course = list())

loop_specs <- function(study, threads) {
  spec <- estimator_spec(study$fit, study$params, study$inputs, threads)
  list(filter = spec, plant = plant_spec(spec, study$truth))
}

# Supplied inputs need not reach past the last row, so then neither does a plan.
planned_future <- function(study, spec, count) {
  known <- rows_with_inputs(spec, loop_times(study, count))
  loop_future(study, max(known, min(count, study$steps)))
}

loop_design <- function(policy, study, spec) {
  if (!is_planning(policy)) {
    return(NULL)
  }
  controls <- controlled_inputs(policy, spec)
  ahead <- function(count) planned_future(study, spec, count)
  estimator <- estimator_request(spec, start = starting_inputs(spec, ahead, controls))
  design_policy(control_problem(policy, spec, controls), ahead, estimator)
}

as_policies <- function(policy) {
  if (!is.list(policy) || is.object(policy)) {
    policy <- as_policy(policy)
    return(stats::setNames(list(policy), policy$kind))
  }
  if (length(policy) == 0L || !rlang::is_dictionaryish(policy)) {
    stop_argument("policy", "a policy, or a list of them with distinct names", policy)
  }
  Map(as_policy, policy, paste0("policy$", names(policy)))
}

plant_spec <- function(spec, truth) {
  plant <- if (is.null(truth) || !is.object(truth)) {
    drawing_spec(spec, params = override_params(spec$params, truth))
  } else {
    truth <- open_saved(truth, "reckon_model")
    drawing_spec(spec, truth, truth$params)
  }
  observed <- plant$compiled$observed
  for (label in setdiff(spec$compiled$observed$label, observed$label[observed$drawable])) {
    stop_reckon("model", sprintf("The plant cannot draw `%s`, which the filter reads. Give a `truth` that can.", label))
  }
  plant
}

default_loss <- function(policies, plant) {
  for (policy in policies) {
    if (!is.null(policy$loss)) {
      return(policy$loss)
    }
    if (!is.null(policy$target)) {
      target_columns(policy, names(policy$target), plant$columns)
      return(plain_expression(distance_code(policy$target, plant$columns)))
    }
  }
  stop_reckon("argument", "`loss` is needed, such as `(x - u)^2`.")
}

# R's functions and its mathematical library's tails must stay on R's thread.
is_thread_safe <- function(spec) {
  stages <- c(spec$compiled$stages[c("init", "step", "score", "draw")], list(spec$loss))
  is_safe <- function(stage) {
    if (is.null(stage$graph)) {
      return(is.null(stage))
    }
    !any(needed_nodes(stage$graph, stage$outputs)$op %in% c("log_mass", "quantile_between"))
  }
  all(vapply(stages, is_safe, NA))
}

# An array of the plant's variables, the inputs and the `loop_fields`, by step and replicate.
run_loops <- function(replicates, study, threads) {
  specs <- loop_specs(study, threads)
  spec <- specs$filter
  plant <- with_costs(specs$plant, study$loss)
  controls <- controlled_inputs(study$policy, spec)
  for (input in setdiff(controls, plant$model$inputs)) {
    stop_reckon("model", sprintf("`truth` has no input `%s`, which the policy chooses.", input))
  }
  bar <- new_progress("control")
  on.exit(bar$close())
  request <- loop_request(study, spec, plant, controls)
  request[c("replicates", "progress")] <- list(replicates, bar$update)
  with_callbacks <- if (is.null(plant$model$callbacks)) spec else plant
  result <- call_policy_engine(with_callbacks, study$policy, .Call(C_engine_control_loop, request))
  if (!is.null(result$fault)) {
    place <- result$place
    when <- sprintf("step %d of replicate %d under the policy `%s`", place$step, place$replicate, study$name)
    stop_control_fault(result$fault, if (place$in_plant) plant else spec, when)
  }

  columns <- plant$columns
  labels <- c(columns$label, controls, loop_fields)
  records <- array(result$records, c(length(labels), study$steps, length(replicates)), list(labels, NULL, NULL))
  if (request$plant$schedule$unstepped[1L]) records[which(columns$role == "step report"), 1L, ] <- NA
  # The draws from a Gaussian filter's estimate are independent, and equally weighted.
  records[".ess", , ][is.nan(records[".ess", , ])] <- policy_particles(spec$settings)
  is_kept <- replace(!logical(length(labels)), seq_along(columns$label), is_shown(columns))
  records[is_kept, , , drop = FALSE]
}

loop_request <- function(study, spec, plant, controls) {
  policy <- study$policy
  future <- loop_future(study, study$steps)
  data <- spec$compiled$observed$label
  is_safe <- policy$kind != "function" && is_thread_safe(spec) && is_thread_safe(plant)
  if (is_planning(policy)) {
    problem <- control_problem(policy, spec, controls)
    planned <- planned_future(study, spec, study$steps + study$design$horizon - 1L)
    policy_request <- problem_request(problem, study$design, open_plan(problem, planned))
    is_safe <- is_safe && is_thread_safe(problem$planning)
  } else {
    policy_request <- rule_request(policy, spec, controls)
  }
  filter_request <- open_request(spec, future, controls, data)
  filter_request$policy_particles <- policy_particles(spec$settings)
  list(
    policy = policy_request,
    filter = filter_request,
    plant = open_request(plant, future, controls, NULL, "plant"),
    readings = match(data, plant$columns$label) - 1L,
    steps = study$steps,
    threads = if (is_safe) spec$request$threads else 1L
  )
}

# For each policy, the rows at which one of the `loop_fields` is 0.
count_zeros <- function(runs, field) {
  vapply(runs, function(records) sum(records[field, , ] == 0, na.rm = TRUE), 0L)
}

warn_lost_readings <- function(runs) {
  lost <- count_zeros(runs, ".ess")
  if (any(lost > 0L)) {
    readings <- counted(sum(lost), "reading")
    policies <- listing(ticked(names(runs)[lost > 0L]))
    warn_reckon(
      "impossible",
      sprintf("No particle could explain %s under %s, and the filter passed over them.", readings, policies),
      "Raise `n`, or check that the model allows what the plant does."
    )
  }
}

warn_infeasible_loops <- function(runs) {
  counts <- count_zeros(runs, ".feasible")
  for (name in names(runs)[counts > 0L]) {
    rows <- counted(prod(dim(runs[[name]])[-1L]), "row")
    where <- sprintf("%s of %s under `%s`", big_number(counts[[name]]), rows, name)
    warn_infeasible(where, "`tidy()` marks them in `.feasible`.")
  }
}

without_unused_feasibility <- function(runs, policies) {
  has_constraints <- vapply(policies, function(policy) !is.null(policy$constraints), NA)
  if (any(has_constraints)) {
    return(runs)
  }
  lapply(runs, function(records) records[rownames(records) != ".feasible", , , drop = FALSE])
}
