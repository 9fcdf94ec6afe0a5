# Hands work to the C++ engine. A job holds what all series of one call share.

# `purpose` keys the random streams, so that a simulation and a filter never share their numbers.
# A job that `filters` reads data. One that `scores` weighs particles by them; the others draw the
# observed variables. `engine(job, request, plan)` runs one series.
new_spec <- function(model, params, purpose, settings, threads) {
  spec <- list(
    model = model, params = params, compiled = compile_model(model, params), purpose = purpose,
    filters = purpose == "filter", scores = purpose == "filter", threads = check_threads(threads),
    path = vector_path(), n = 1L, seed = 0, resample = "systematic", threshold = 0, level = 0.95,
    keep = "summary", merge_ties = TRUE, engine = function(spec, request, plan) .Call(C_engine_particles, request)
  )
  c(replace(spec, names(settings), settings), list(settings = settings))
}

# The columns of the job's cloud: the model's own, then any draws of the observed variables.
spec_columns <- function(spec) {
  columns <- spec$compiled$columns
  drawn <- spec$compiled$observed$drawable & !spec$scores
  observed <- lapply(spec$compiled$observed, `[`, drawn)
  observed$role <- rep(if (spec$filters) "forecast" else "observed", sum(drawn))
  Map(c, columns, observed[names(columns)])
}

is_shown <- function(columns) !columns$role %in% c("lag", "forecast", "moment", "unshown")

# What is summarised: each shown column, or each level of a categorical one.
summary_variables <- function(columns) {
  shown <- which(is_shown(columns))
  column <- rep(shown, pmax(columns$levels[shown], 1L))
  level <- sequence(pmax(columns$levels[shown], 1L)) * (columns$levels[column] > 0L)
  label <- columns$label[column]
  list(
    column = column - 1L, level = level, angle = columns$angle[column], role = columns$role[column],
    label = ifelse(level > 0L, paste0(label, "=", level), label)
  )
}

spec_system <- function(spec) {
  compiled <- spec$compiled
  size <- length(spec_columns(spec)$label)
  own <- length(compiled$columns$label)
  list(
    columns = size, carried = compiled$carried, parameters = parameter_vector(spec$params),
    init = compiled$stages$init, step = compiled$stages$step, scores = spec$scores,
    observe = if (spec$scores) compiled$stages$score else compiled$stages$draw,
    written = c(compiled$rewritten, own + seq_len(size - own)) - 1L
  )
}

check_spec_memory <- function(spec, plans, columns, variables) {
  visits <- sum(vapply(plans, function(plan) length(plan$schedule$timestamps), 0L))
  particles <- as.double(spec$n)
  working <- particles * (16 * columns + 70 + (spec$extra_bytes %||% 0))
  kept <- particles * length(plans) * (8 * columns + 16) * spec$filters
  name <- if (spec$purpose == "simulate") "nsim" else "n"
  check_memory(working + kept, sprintf("Lower `%s`.", name))
  if (spec$keep == "particles") {
    advice <- if (spec$scores) "set `keep = \"summary\"`" else "use fewer times"
    clouds <- 16 * particles * visits * (columns + 2)
    check_memory(working + kept + clouds, sprintf("Lower `%s`, or %s.", name, advice))
  }
  check_memory(96 * visits * variables, "Use fewer rows at once, or set `keep = \"loglik\"`.")
}

spec_variables <- function(spec) {
  if (spec$keep == "loglik" || spec$purpose == "simulate") {
    return(NULL)
  }
  variables <- summary_variables(spec_columns(spec))
  variables$moments <- spec$compiled$moments[variables$column + 1L, , drop = FALSE]
  variables
}

spec_stream <- function(spec, purpose, plan) as_stream(spec$seed, purpose, plan$rows$label)

# What all series of a job ask of the engine.
spec_request <- function(spec) {
  list(
    path = spec$path, threads = spec$threads, n = spec$n, system = spec_system(spec), resample = spec$resample,
    threshold = spec$threshold, keep_initial_ancestors = !isFALSE(spec$compiled$has_static_states), level = spec$level,
    variables = spec_variables(spec), keep_clouds = spec$keep == "particles", angles = spec_columns(spec)$angle
  )
}

series_request <- function(request, spec, plan, progress) {
  c(request, list(
    schedule = plan$schedule, stream = spec_stream(spec, spec$stream %||% spec$purpose, plan),
    cloud = plan$schedule$series[["cloud"]], progress = progress
  ))
}

# Runs each planned series, and gives the engine's result for each.
run_plans <- function(spec, planned) {
  request <- spec_request(spec)
  check_spec_memory(spec, planned$plans, request$system$columns, length(request$variables$label))
  work <- vapply(planned$plans, function(plan) ncol(plan$schedule$steps) + ncol(plan$schedule$rows), 0L)
  done <- c(0, cumsum(as.double(work))) / sum(work)
  bar <- new_progress(spec$purpose)
  on.exit(bar$close())
  results <- lapply(seq_along(planned$plans), function(i) {
    plan <- planned$plans[[i]]
    progress <- function(share) bar$update(done[i] + share * (done[i + 1L] - done[i]))
    progress(0)
    result <- call_engine(spec, spec$engine(spec, series_request(request, spec, plan, progress), plan))
    if (!is.null(result$fault)) stop_fault(result$fault, spec, fault_time(result$fault, spec, planned$clock, plan))
    shape_result(result, spec, plan$schedule, request)
  })
  stats::setNames(results, names(planned$plans))
}

# Gives the results their dimensions, and NA for reports of a step that was never taken.
shape_result <- function(result, spec, schedule, request) {
  visits <- length(schedule$timestamps)
  variables <- request$variables
  if (is.vector(result$outcomes)) dim(result$outcomes) <- c(3L, visits)
  result$stages <- if (isTRUE(spec$rescue)) matrix(result$stages, 1L)
  if (!is.null(variables)) {
    dim(result$summaries) <- c(length(summary_fields), length(variables$label), visits)
    spoilt <- function(field) colSums(!is.finite(result$summaries[field, , , drop = FALSE]), dims = 2L) > 0
    result$overflowed <- spoilt(1:2)
    result$unknown_error <- spoilt(3L)
    result$summaries[3L, , ][is.nan(result$summaries[3L, , ])] <- NA
    result$summaries[, variables$role == "step report", schedule$unstepped] <- NA
  }
  if (spec$keep == "particles") {
    dim(result$clouds) <- c(spec$n, request$system$columns + 1L, visits)
    reports <- which(spec$compiled$columns$role == "step report")
    if (length(reports) > 0L) result$clouds[, reports, schedule$unstepped] <- NA
  }
  result
}

summary_fields <- c("mean", "sd", "mcse", "lower", "median", "upper")

# A warning raised inside the engine, by R's mathematics or a callback, is held until it returns:
# a handler that exits must not jump over C++.
call_engine <- function(spec, call) {
  held <- list()
  hold <- function(warning) {
    held[[conditionMessage(warning)]] <<- warning
    invokeRestart("muffleWarning")
  }
  result <- tryCatch(
    withCallingHandlers(if (is.null(spec$model$callbacks)) call else with_own_stream(call), warning = hold),
    `std::bad_alloc` = function(error) stop_reckon("limit", "The memory ran out. Use fewer particles."),
    `C++Error` = function(error) {
      stop_reckon("state", paste0("A saved model or fit is damaged: ", conditionMessage(error), "."))
    }
  )
  for (condition in utils::head(held, 10L)) warning(condition)
  result
}

show_visit <- function(clock, label, timestamp) {
  paste0("time ", show_times(clock, timestamp), if (label != whole_series) paste(" of series", quoted(label)))
}

fault_time <- function(fault, spec, clock, plan) {
  schedule <- plan$schedule
  at <- function(t, visit) timestamps_at(clock, schedule$series, t, schedule$timestamps[visit], spec$model)
  show_visit(clock, plan$rows$label, switch(sub(" .*", "", fault$block),
    init = at(schedule$start_t, 1L),
    observe = plan$rows$timestamps[fault$row],
    at(schedule$step_t[fault$step], schedule$step_time_index[fault$step])
  ))
}

# Outputs of a stage for each row of a matrix of states.
evaluate_stage <- function(stage, params, step_inputs, states, seed = 1, innovations = NULL) {
  .Call(C_engine_evaluate, list(
    stage = stage, parameters = parameter_vector(params), step_inputs = step_inputs, states = states,
    path = vector_path(), stream = as_stream(seed, "evaluate"), innovations = innovations
  ))
}
