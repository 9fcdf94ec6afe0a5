# Hands work to the C++ engine. A job holds what all series of one call share.

vector_path <- function() {
  available <- engine_paths()
  path <- getOption("reckon.simd") %||% available[1L]
  check_choice(path, "getOption(\"reckon.simd\")", c("avx512", "avx2", "portable"))
  if (!path %in% available) {
    stop_reckon("argument", sprintf(
      "This machine cannot run the %s path. Set `options(reckon.simd = )` to %s.",
      quoted(path), listing(c(quoted(available), "NULL"), "or")
    ))
  }
  path
}

# `purpose` keys the random streams, so that a simulation and a filter never share their numbers.
# A job that `filters` reads data. One that `scores` weighs particles by them; the others draw the
# observed variables. `engine(job, request, plan)` runs one series.
new_job <- function(model, params, purpose, settings, threads) {
  job <- list(
    model = model, params = params, compiled = compile_model(model, params), purpose = purpose,
    filters = purpose == "filter", scores = purpose == "filter", threads = check_threads(threads),
    path = vector_path(), n = 1L, seed = 0, resample = "systematic", threshold = 0, level = 0.95,
    keep = "summary", merge_ties = TRUE, engine = function(job, request, plan) engine_particles(request)
  )
  replace(job, names(settings), settings)
}

# The columns of the job's cloud: the model's own, then any draws of the observed variables.
job_columns <- function(job) {
  columns <- job$compiled$columns
  drawn <- job$compiled$observed$drawable & !job$scores
  observed <- lapply(job$compiled$observed, `[`, drawn)
  observed$role <- rep(if (job$filters) "forecast" else "observed", sum(drawn))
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

flat_params <- function(params) as.double(unlist(params, use.names = FALSE))

job_system <- function(job) {
  compiled <- job$compiled
  size <- length(job_columns(job)$label)
  own <- length(compiled$columns$label)
  list(
    columns = size, carried = compiled$carried, parameters = flat_params(job$params),
    init = compiled$stages$init, step = compiled$stages$step, scores = job$scores,
    observe = if (job$scores) compiled$stages$score else compiled$stages$draw,
    written = c(compiled$rewritten, own + seq_len(size - own)) - 1L
  )
}

check_job_memory <- function(job, plans, columns, variables) {
  visits <- sum(vapply(plans, function(plan) length(plan$schedule$instants), 0L))
  particles <- as.double(job$n)
  working <- particles * (16 * columns + 70 + (job$extra_bytes %||% 0))
  kept <- particles * length(plans) * (8 * columns + 16) * job$filters
  name <- if (job$purpose == "simulate") "nsim" else "n"
  check_memory(working + kept, sprintf("Lower `%s`.", name))
  if (job$keep == "particles") {
    advice <- if (job$scores) "set `keep = \"summary\"`" else "use fewer times"
    clouds <- 16 * particles * visits * (columns + 2)
    check_memory(working + kept + clouds, sprintf("Lower `%s`, or %s.", name, advice))
  }
  check_memory(96 * visits * variables, "Use fewer rows at once, or set `keep = \"loglik\"`.")
}

job_variables <- function(job) {
  if (job$keep == "loglik" || job$purpose == "simulate") {
    return(NULL)
  }
  variables <- summary_variables(job_columns(job))
  variables$moments <- job$compiled$moments[variables$column + 1L, , drop = FALSE]
  variables
}

job_stream <- function(job, purpose, plan) as_stream(job$seed, purpose, plan$rows$label)

# What all series of a job ask of the engine.
job_request <- function(job) {
  list(
    path = job$path, threads = job$threads, n = job$n, system = job_system(job), resample = job$resample,
    threshold = job$threshold, keep_founders = !isFALSE(job$compiled$never_forgets), level = job$level,
    variables = job_variables(job), keep_clouds = job$keep == "particles", angles = job_columns(job)$angle
  )
}

series_request <- function(request, job, plan, progress) {
  c(request, list(
    schedule = plan$schedule, stream = job_stream(job, job$stream %||% job$purpose, plan),
    cloud = plan$schedule$series[["cloud"]], progress = progress
  ))
}

# Runs each planned series, and gives the engine's result for each.
run_plans <- function(job, planned) {
  request <- job_request(job)
  check_job_memory(job, planned$plans, request$system$columns, length(request$variables$label))
  work <- vapply(planned$plans, function(plan) ncol(plan$schedule$steps) + ncol(plan$schedule$rows), 0L)
  done <- c(0, cumsum(as.double(work))) / sum(work)
  bar <- new_progress(job$purpose)
  on.exit(bar$close())
  results <- lapply(seq_along(planned$plans), function(i) {
    plan <- planned$plans[[i]]
    progress <- function(share) bar$update(done[i] + share * (done[i + 1L] - done[i]))
    progress(0)
    result <- call_engine(job, job$engine(job, series_request(request, job, plan, progress), plan))
    if (!is.null(result$fault)) stop_fault(result$fault, job, fault_time(result$fault, job, planned$clock, plan))
    shape_result(result, job, plan$schedule, request)
  })
  stats::setNames(results, names(planned$plans))
}

# Gives the results their dimensions, and NA for reports of a step that was never taken.
shape_result <- function(result, job, schedule, request) {
  visits <- length(schedule$instants)
  variables <- request$variables
  if (is.vector(result$outcomes)) dim(result$outcomes) <- c(3L, visits)
  result$stages <- if (isTRUE(job$rescue)) matrix(result$stages, 1L)
  if (!is.null(variables)) {
    dim(result$summaries) <- c(length(summary_fields), length(variables$label), visits)
    spoilt <- function(field) colSums(!is.finite(result$summaries[field, , , drop = FALSE]), dims = 2L) > 0
    result$overflowed <- spoilt(1:2)
    result$unknown_error <- spoilt(3L)
    result$summaries[3L, , ][is.nan(result$summaries[3L, , ])] <- NA
    result$summaries[, variables$role == "step report", schedule$unstepped] <- NA
  }
  if (job$keep == "particles") {
    dim(result$clouds) <- c(job$n, request$system$columns + 1L, visits)
    reports <- which(job$compiled$columns$role == "step report")
    if (length(reports) > 0L) result$clouds[, reports, schedule$unstepped] <- NA
  }
  result
}

summary_fields <- c("mean", "sd", "mcse", "lower", "median", "upper")

# A warning raised inside the engine, by R's mathematics or a callback, is held until it returns:
# a handler that exits must not jump over C++.
call_engine <- function(job, call) {
  held <- list()
  hold <- function(warning) {
    held[[conditionMessage(warning)]] <<- warning
    invokeRestart("muffleWarning")
  }
  result <- tryCatch(
    withCallingHandlers(if (is.null(job$model$callbacks)) call else with_own_stream(call), warning = hold),
    `std::bad_alloc` = function(error) stop_reckon("limit", "The memory ran out. Use fewer particles."),
    `C++Error` = function(error) {
      stop_reckon("state", paste0("A saved model or fit is damaged: ", conditionMessage(error), "."))
    }
  )
  for (condition in utils::head(held, 10L)) warning(condition)
  result
}

show_visit <- function(clock, label, instant) {
  paste0("time ", show_times(clock, instant), if (label != whole_series) paste(" of series", quoted(label)))
}

fault_time <- function(fault, job, clock, plan) {
  schedule <- plan$schedule
  at <- function(t, visit) instants_at(clock, schedule$series, t, schedule$instants[visit], job$model)
  show_visit(clock, plan$rows$label, switch(sub(" .*", "", fault$block),
    init = at(schedule$start_t, 1L),
    observe = plan$rows$instants[fault$row],
    at(schedule$step_t[fault$step], schedule$step_visit[fault$step])
  ))
}

# Outputs of a stage for each row of a matrix of states.
evaluate_stage <- function(stage, params, givens, states, seed = 1, innovations = NULL) {
  engine_evaluate(list(
    stage = stage, parameters = flat_params(params), givens = givens, states = states,
    path = vector_path(), stream = as_stream(seed, "evaluate"), innovations = innovations
  ))
}
