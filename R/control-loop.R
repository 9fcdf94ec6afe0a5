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
#' @param ... `resample`, `threshold`, `refresh`, `quasi` or `rescue`, as in [particle_filter()].
#' @param inputs Data frame, time series or `NULL`. The inputs that no policy chooses, on their own clock.
#' @inheritParams controller
#'
#' @returns A `reckon_control_loop`; see [reckon_loop_results].
#' @export
#' @examples
#' policies <- list(mode = policy_mode(c(u = "x")), mean = policy_mean(c(u = "x")))
#' loops <- control_loop(example_model("extremum"), policies, steps = 50, replicates = 20, seed = 1)
#' glance(loops, detail = TRUE)
#' plot(loops)
control_loop <- function(model, policy, steps = 100, replicates = 100, loss = NULL, n = 1000, method = "bootstrap", ...,
                         truth = NULL, every = 1, params = NULL, inputs = NULL, interpolate = "constant", seed = NULL,
                         threads = NULL) {
  model <- open_saved(model, "reckon_model")
  policies <- as_policies(if (!missing(policy)) policy)
  steps <- check_count(steps, "steps", limits$steps)
  replicates <- check_count(replicates, "replicates", 1e7)
  every <- if (is.null(model$dt)) check_count(every, "every") else check_positive(every, "every")
  settings <- c(
    reading_settings(NULL, NULL, "step", interpolate), loop_settings(n, method, ...),
    list(keep = "loglik", seed = check_seed(seed))
  )
  study <- list(
    model = model, settings = settings, params = params, inputs = inputs, truth = truth, steps = steps, every = every
  )
  specs <- loop_specs(study, threads)
  lapply(policies, controlled_inputs, specs$filter)
  study$loss <- loss <- capture_expression(rlang::enquo(loss), "loss") %||% default_loss(policies, specs$plant)
  size <- length(specs$plant$columns$label) + length(model$inputs) + 2
  check_memory(24 * size * steps * replicates * length(policies), "Lower `replicates`.")
  runs <- Map(policies, names(policies), f = function(policy, name) {
    parts <- map_tasks(
      worker_shares(replicates), run_loops, c(study, list(policy = policy, name = name)), specs$filter$request$threads
    )
    array(unlist(parts), c(dim(parts[[1L]])[1:2], replicates), dimnames(parts[[1L]]))
  })
  warn_lost_readings(runs)
  structure(class = c("reckon_control_loop", "reckon_result"), list(
    format_version = format_version, model = model, params = specs$filter$params, settings = settings,
    policies = policies, loss = loss, inputs = specs$filter$inputs, times = loop_times(study, steps), runs = runs
  ))
}

loop_times <- function(study, count) {
  (if (is.numeric(study$model$t0)) study$model$t0 else 0) + study$every * seq_len(count)
}

loop_specs <- function(study, threads) {
  spec <- online_spec(
    continue_spec(unfitted(study$model, study$settings), "filter", list(), study$params, study$inputs, threads)
  )
  list(filter = spec, plant = plant_spec(spec, study$truth))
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
  stages <- spec$compiled$stages[c("init", "step", "score", "draw")]
  !is.null(spec$compiled$contexts) && !any(vapply(stages, FUN.VALUE = NA, function(stage) {
    any(needed_nodes(stage$graph, stage$outputs)$op %in% c("log_mass", "quantile_between"))
  }))
}

# An array of the plant's variables, the inputs, `loss` and `ess`, by step and replicate.
run_loops <- function(replicates, study, threads) {
  specs <- loop_specs(study, threads)
  spec <- specs$filter
  plant <- with_loss(specs$plant, study$loss)
  policy <- study$policy
  steps <- study$steps
  times <- function(count) loop_times(study, count)
  controls <- controlled_inputs(policy, spec)
  for (input in setdiff(controls, plant$model$inputs)) {
    stop_reckon("model", sprintf("`truth` has no input `%s`, which the policy chooses.", input))
  }
  # Supplied inputs need not reach past the last row, so then neither does the plan.
  beyond <- if (is.null(spec$inputs)) (policy$horizon %||% 1L) - 1L else 0L
  columns <- plant$columns
  data <- spec$compiled$observed$label
  safe <- policy$kind != "function" && is_thread_safe(spec) && is_thread_safe(plant)
  bar <- new_progress("control")
  on.exit(bar$close())
  request <- list(
    policy = policy_request(
      policy, spec, controls, function() list(rows = rows_at(times(steps + beyond)), course = list())
    ),
    filter = open_request(spec, rows_at(times(steps)), list(), controls, data),
    plant = open_request(plant, rows_at(times(steps)), list(), controls, NULL, "plant"),
    readings = match(data, columns$label) - 1L,
    steps = steps, replicates = replicates, threads = if (safe) spec$request$threads else 1L, progress = bar$update
  )
  with_callbacks <- if (is.null(plant$model$callbacks)) spec else plant
  result <- call_policy_engine(with_callbacks, policy, .Call(C_engine_control_loop, request))
  if (!is.null(result$fault)) {
    where <- result$place
    when <- sprintf("step %d of replicate %d under the policy `%s`", where$step, where$replicate, study$name)
    stop_control_fault(result$fault, if (where$in_plant) plant else spec, when)
  }
  labels <- c(columns$label, controls, ".loss", ".ess")
  records <- array(result$records, c(length(labels), steps, length(replicates)), list(labels, NULL, NULL))
  if (request$plant$schedule$unstepped[1L]) records[which(columns$role == "step report"), 1L, ] <- NA
  records[c(is_shown(columns), rep(TRUE, length(controls) + 2L)), , , drop = FALSE]
}

warn_lost_readings <- function(runs) {
  lost <- vapply(runs, function(records) sum(records[".ess", , ] == 0), 0L)
  if (any(lost > 0L)) {
    warn_reckon("impossible", sprintf(
      "No particle could explain %s under %s, and the filter passed over them.",
      counted(sum(lost), "reading"), listing(ticked(names(runs)[lost > 0L]))
    ), "Raise `n`, or check that the model allows what the plant does.")
  }
}
