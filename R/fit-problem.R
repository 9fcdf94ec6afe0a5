# What both kinds of fit share: the data, the filter, and its log-likelihood as a function of the parameters.
#
# A problem is plain data, so that it can be saved and sent to workers: a filter's `model`, `params`, `kind`,
# `settings` and `batches` of rows, the `data` as given, and the `course` of their schedules.

new_problem <- function(model, data, reading, filter, params, inputs) {
  check_model(model)
  if (is.null(data)) stop_reckon("argument", "`data` is needed.")
  settings <- c(reading, filter, list(keep = "loglik", level = 0.95, seed = 0))
  problem <- unclass(new_filter("particle", model, settings))
  problem$params <- override_params(model$params, params)
  with_batch(problem, data, "data", inputs)
}

# Each series' `schedules` run through all the batches. Its visits belong to `units`, which count the times of one
# batch after another.
with_batch <- function(problem, data, argument, inputs) {
  job <- continue_job(problem, "filter", list(), NULL, inputs, 1L)
  check_scorable(job)
  rows <- read_job_rows(job, data, argument, c(problem["time_column"], problem$course))
  planned <- plan_series(job, rows, problem$course)
  check_lagged_data(job, rows)
  mention_gaps(planned)
  mention_panel(rows)
  instants <- sort(unique(unlist(lapply(planned$plans, function(plan) plan$schedule$instants))))
  for (label in names(planned$plans)) {
    plan <- planned$plans[[label]]
    earlier <- problem$schedules[[label]]
    problem$schedules[[label]] <- c(join_schedules(earlier, plan$schedule, merge = FALSE), list(
      units = c(earlier$units, (problem$units %||% 0L) + match(plan$schedule$instants, instants)),
      data = cbind(earlier$data, scored_data(job, plan))
    ))
    problem$course$series[[label]] <- plan$schedule$series
  }
  problem$course$clock <- planned$clock
  problem$settings["by"] <- list(rows$by)
  problem[c("time_column", "inputs")] <- list(problem$time_column %||% rows$time_column, job$inputs)
  problem$units <- (problem$units %||% 0L) + length(instants)
  problem$batches <- c(problem$batches, list(list(rows = rows, inputs = job$inputs)))
  problem$data <- c(problem$data, list(data))
  problem
}

problem_nobs <- function(problem) sum(vapply(problem$schedules, function(schedule) sum(!is.na(schedule$data)), 0L))

# What must be the same for a checkpoint to serve.
problem_identity <- function(problem, settings) {
  model <- unclass(problem$model)
  model$callbacks <- lapply(model$callbacks, deparse)
  list(model = model, parameters = problem$params, data = problem$schedules, settings = c(problem$settings, settings))
}

# Whether the Kalman filter gives the exact likelihood.
is_linear_gaussian <- function(compiled) {
  if (is.null(compiled$contexts) || !all(compiled$observed$drawable) || any(
    compiled$columns$angle, compiled$observed$angle
  )) {
    return(FALSE)
  }
  draws <- compiled$stages$forecast
  draws$outputs <- draws$outputs[c(TRUE, FALSE, FALSE)]
  states <- function(stage) {
    replace(stage, "outputs", list(stage$outputs[compiled$columns$role[seq_len(compiled$carried)] != "step report"]))
  }
  all(vapply(list(states(compiled$stages$init), states(compiled$stages$step), draws), FUN.VALUE = NA, function(stage) {
    nodes <- needed_nodes(stage$graph, stage$outputs)
    all(nodes$op[is_random_op(nodes$op)] == "normal") &&
      is_affine_in(stage, stage$outputs, nodes$id[nodes$op %in% c("state", "normal")])
  }))
}

as_gaussian_problem <- function(problem, method = "statistical") {
  problem$kind <- "gaussian"
  problem$settings <- c(
    problem$settings[c("time", "by", "gaps", "interpolate", "keep", "level")], list(method = method)
  )
  problem
}

with_flat_params <- function(params, flat) {
  ends <- cumsum(lengths(params))
  Map(function(value, end) replace(value, TRUE, flat[end - length(value) + seq_along(value)]), params, ends)
}

parameter_labels <- function(params) unlist(Map(element_labels, names(params), params), use.names = FALSE)

problem_job <- function(problem, threads, params = problem$params) {
  job <- new_job(problem$model, params, "filter", problem$settings, threads)
  job$inputs <- problem$inputs
  filter_kinds()[[problem$kind]](job)
}

# A schedule's visits up to a unit.
schedule_until <- function(schedule, unit) {
  visits <- sum(schedule$units <= unit)
  if (visits == length(schedule$units)) {
    return(schedule)
  }
  for (name in c("units", "steps_per_visit", "rows_per_visit")) schedule[[name]] <- schedule[[name]][seq_len(visits)]
  rows <- seq_len(sum(schedule$rows_per_visit))
  schedule[c("steps", "rows", "data", "skipped")] <- list(
    schedule$steps[, seq_len(sum(schedule$steps_per_visit)), drop = FALSE], schedule$rows[, rows, drop = FALSE],
    schedule$data[, rows, drop = FALSE], schedule$skipped[rows]
  )
  schedule
}

# Gives a function of the flat parameters, a stream and a number of particles. That gives each unit's increment to the
# log-likelihood, up to `until`; or NA where the model is illegal.
likelihood_of <- function(problem, threads, until = problem$units) {
  job <- problem_job(problem, threads)
  pass <- job$twisted %||% job$pass
  request <- c(
    job_request(job), list(parts = pass$parts, method = job$method, keep_forecasts = FALSE, keep_beliefs = FALSE)
  )
  request[c("threshold", "keep_founders")] <- list(pass$threshold %||% job$threshold, FALSE)
  schedules <- Filter(function(schedule) length(schedule$units) > 0L, lapply(problem$schedules, schedule_until, until))
  function(flat, stream, n = NULL) {
    request$n <- n %||% job$n
    request$system$parameters <- flat
    if (is.null(job$compiled$contexts)) {
      request$system <- job_system(problem_job(problem, threads, with_flat_params(problem$params, flat)))
    }
    increments <- numeric(until)
    for (label in names(schedules)) {
      schedule <- schedules[[label]]
      own <- c(
        request,
        list(
          schedule = schedule, data = schedule$data, stream = list(seed = stream$seed, labels = c(stream$labels, label))
        )
      )
      visits <- visit_logliks(problem$kind, own, job)
      if (is.null(visits)) {
        return(NA_real_)
      }
      increments[schedule$units] <- increments[schedule$units] + visits
    }
    increments
  }
}

visit_logliks <- function(kind, request, job) {
  if (kind == "gaussian") {
    rows <- engine_gaussian(request)$logliks
    ends <- request$schedule$rows_per_visit
    return(if (length(rows) > length(ends)) c(rowsum(rows, rep(seq_along(ends), ends))) else rows)
  }
  outcomes <- (if (is.null(job$model$callbacks)) engine_particles(request) else suppressWarnings(
    call_engine(job, engine_particles(request))
  ))$outcomes
  outcomes[c(FALSE, TRUE, FALSE)]
}

as_stream <- function(seed, ...) list(seed = seed, labels = as.character(c(...)))

# The variance of the log-likelihood between runs, at most 100.
likelihood_noise <- function(likelihood, flat, stream, n, runs = 20L) {
  logliks <- vapply(seq_len(runs), function(i) sum(likelihood(flat, as_stream(stream$seed, stream$labels, i), n)), 0)
  if (all(is.finite(logliks))) min(stats::var(logliks), 100) else 100
}

# An ordinary filter of the problem's rows.
problem_filter <- function(problem, params, settings = list(), threads = NULL, kind = problem$kind) {
  fit <- new_filter(
    kind, problem$model, utils::modifyList(problem$settings, c(list(keep = "summary"), settings), keep.null = TRUE)
  )
  for (batch in problem$batches) {
    fit[c("params", "inputs")] <- list(params, batch$inputs)
    fit <- suppressMessages(
      filter_read_rows(fit, filter_job(fit, NULL, NULL, threads), batch$rows), classes = "reckon_message"
    )
  }
  fit
}

check_not_structural <- function(problem, names) {
  for (name in intersect(names, names(compile_model(problem$model, problem$params)$structural))) {
    stop_reckon("argument", sprintf("`%s` fixes a size or an index in the model, so it cannot be fitted.", name))
  }
}

# The elements that the model reads only in combinations, or not at all. `flat_at(v)` gives the parameters for each
# row of points on the line.
unidentified_by_text <- function(problem, flat_at, point, scales) {
  compiled <- compile_model(problem$model, problem$params)
  if (is.null(compiled$contexts)) {
    return(integer())
  }
  shifts <- diag(1e-4 * scales, length(point))
  flats <- flat_at(t(point + cbind(shifts, -shifts)))
  read <- do.call(rbind, lapply(compiled$stages[c("init", "step", "score")], function(stage) {
    nodes <- needed_nodes(stage$graph, stage$outputs)
    stage$outputs <- intersect(nodes$id[nodes$level == 1L], c(nodes$operands[, nodes$level > 1L], stage$outputs))
    matrix(apply(flats, 1L, function(flat) run_stage(stage, flat, 1L)), length(stage$outputs), nrow(flats))
  }))
  slopes <- read[, seq_along(point), drop = FALSE] - read[, -seq_along(point), drop = FALSE]
  slopes <- slopes[is.finite(rowSums(slopes)) & rowSums(abs(slopes)) > 0, , drop = FALSE]
  flat_directions(crossprod(slopes / sqrt(rowSums(slopes^2))), 1e-11)
}

# The variables with a part in any direction along which a matrix is all but flat.
flat_directions <- function(matrix, tolerance) {
  spread <- sqrt(pmax(diag(matrix), 1e-300))
  parts <- eigen(matrix / tcrossprod(spread), symmetric = TRUE)
  which(rowSums(parts$vectors[, parts$values < tolerance, drop = FALSE]^2) > 0.01)
}

warn_unidentified <- function(labels, consequence) {
  if (length(labels) > 0L) {
    warn_reckon("identified", sprintf(
      "%s %s not identified: other values fit the data as well, so %s.", listing(ticked(labels)),
      if (length(labels) == 1L) "is" else "are", consequence
    ), "Fix some at known values, or fit their combination as one parameter.")
  }
}
