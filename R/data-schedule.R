# Has the engine lay out the steps of each series, once they are known to fit the times and the limits.
#
# A schedule has
#   start, steps, rows   the step inputs of `init`, of each step and of each row, with a row for each key
#   timestamps           its observation times
#   steps_per_time, rows_per_time, first_rows  for each time, the steps into it, its rows, and the first of those
#   unstepped            for each time, whether no step has been taken yet
#   start_t, step_t      the model's `t` at the start and in each step
#   step_time_index, row_time_index  the time of each step and row
#   skipped              for each row, whether there is nothing to score or carry
#   gaps                 the number of whole steps that end at no row
#   series               the series as it will stand afterwards

# The memory for a step beyond its step inputs: what the schedule keeps, and room to lay it out.
bytes_per_step <- 48

# The memory for a series' plan beyond its steps and rows, as `object.size()` gives it.
bytes_per_plan <- 4000

# What the engine needs to count the steps. `t` has every observation time, and the rest one value for each series.
new_timelines <- function(clock, times, past, model) {
  t <- observation_t(clock, times, past, model)
  first_t <- past$first_t
  start_t <- past$last_t
  is_fresh <- !past$continues
  if (any(is_fresh)) {
    firsts <- times$first_times[is_fresh]
    first_t[is_fresh] <- t[firsts]
    start_t[is_fresh] <- init_time(clock, times$origin[firsts], t[firsts], model)
  }
  as_timelines(clock, model, times$timestamps, t, times$first_times, first_t, start_t)
}

as_timelines <- function(clock, model, timestamps, t, first_times, first_t, start_t) {
  dt <- step_length(clock, model)
  # Past a quarter of a step, more would hide real differences.
  time_error <- min(float_error(timestamps), dt / 4)
  list(
    t = t,
    first_times = first_times,
    first_t = first_t,
    start_t = start_t,
    stepping = stepping_rule(clock, model),
    dt = as.double(dt),
    time_error = rep.int(time_error, length(start_t)),
    reset_periods = model$reset,
    reset_origins = rep(first_t, each = length(model$reset))
  )
}

stepping_rule <- function(clock, model) {
  if (!is.null(model$dt)) {
    "sub-steps"
  } else if (clock$gaps == "ignore" && clock$type == "number") {
    "one step"
  } else {
    "whole steps"
  }
}

make_schedules <- function(spec, clock, timelines, times, sorted, past) {
  compiled <- spec$compiled
  counts <- .Call(C_schedule_step_counts, timelines)
  if (anyNA(counts)) stop_between_steps(clock, times, which(is.na(counts))[1L])
  check_schedule_size(counts, timelines, length(sorted$series), compiled$step_inputs)
  if (length(timelines$reset_periods) > 0L) check_reset_periods(timelines)
  if (timelines$stepping == "sub-steps" && !"dt" %in% compiled$step_inputs$step) {
    mention_extra_substeps(clock, times, timelines)
  }
  lay_out_schedules(spec, timelines, sorted, times$first_rows, past$continues, past$stepped)
}

# `rows` has the `timestamps`, `values` and `inputs` of all the series, in order.
lay_out_schedules <- function(spec, timelines, rows, first_rows, continues, has_stepped) {
  compiled <- spec$compiled
  scores <- spec$scores %||% spec$filters
  .Call(C_schedule_lay_out, timelines, list(
    step_inputs = compiled$step_inputs,
    row_count = length(rows$timestamps),
    first_rows = first_rows,
    values = rows$values,
    inputs = rows$inputs,
    continues = continues,
    has_stepped = has_stepped,
    reads_at_begin = !is.null(unclass(spec$model)$blocks$flow),
    skips_missing = scores && length(compiled$rewritten) == 0L
  ))
}

stop_between_steps <- function(clock, times, i) {
  time <- show_times(clock, times$timestamps[i])
  step <- if (is.null(clock$spacing)) "1" else show_spacing(clock)
  before <- "the start"
  if (!i %in% times$first_times) before <- show_times(clock, times$previous[i])
  problem <- sprintf("The time %s is not a whole number of steps of %s after %s.", time, step, before)
  stop_irregular(problem)
}

# `counts` are the steps into each observation time.
check_schedule_size <- function(counts, timelines, rows, step_inputs) {
  steps <- sum(counts)
  if (steps > limits$steps) check_steps_per_series(counts, timelines)
  step_bytes <- 8 * length(step_inputs$step) + bytes_per_step
  row_bytes <- 16 * length(step_inputs$observe)
  plan_bytes <- bytes_per_plan * length(timelines$start_t)
  bytes <- steps * step_bytes + rows * row_bytes + plan_bytes
  check_memory(bytes, paste(fewer_steps_advice(timelines), "Or run fewer rows and series at once."))
}

check_steps_per_series <- function(counts, timelines) {
  series <- findInterval(seq_along(counts), timelines$first_times)
  most <- max(rowsum(counts, series))
  if (most > limits$steps) {
    stop_reckon("limit", sprintf(
      "The times need %s steps, past the limit of %s. %s",
      big_number(most),
      big_number(limits$steps),
      fewer_steps_advice(timelines)
    ))
  }
}

fewer_steps_advice <- function(timelines) {
  if (timelines$stepping != "sub-steps") {
    "Give the model a `dt`, or set `gaps = \"ignore\"`."
  } else if (any(timelines$reset_periods < timelines$dt, na.rm = TRUE)) {
    "Lengthen the period of `reset`; it is in days for dates and in seconds for date-times."
  } else {
    "Raise `dt`; it is in days for dates and in seconds for date-times."
  }
}

check_reset_periods <- function(timelines) {
  if (timelines$stepping == "sub-steps") {
    return(invisible())
  }
  periods <- timelines$reset_periods
  misfits <- !is.na(periods) & !near_whole(periods / timelines$dt)
  if (any(misfits)) {
    stop_reckon("data", sprintf(
      "The period of `reset` for `%s` is not a whole number of steps of %s.",
      names(periods)[misfits][1L],
      show_numbers(timelines$dt)
    ))
  }
}

count_gaps <- function(planned) {
  gaps <- 0
  for (plan in planned$plans) gaps <- gaps + plan$schedule$gaps
  gaps
}

# Fills in the age of each lagged observation: how many rows lie between its first value and each row.
with_ages <- function(spec, planned) {
  lagged <- spec$compiled$lagged
  # `prev()` of an observation reads the previous row, which across a gap is not the previous step.
  if (count_gaps(planned) > 0) {
    stop_reckon(
      "data", sprintf("The model reads `prev(%s)`, but some steps have no row.", lagged[1L]),
      "Give every time, with NA where nothing was observed, or set `gaps = \"ignore\"`."
    )
  }
  slots <- match(paste0("age:", lagged), spec$compiled$step_inputs$observe)
  planned$plans <- lapply(planned$plans, with_series_ages, lagged, slots)
  planned
}

with_series_ages <- function(plan, lagged, slots) {
  schedule <- plan$schedule
  count <- length(plan$rows$source)
  ages <- schedule$series[["ages"]]
  for (j in seq_along(lagged)) {
    label <- lagged[j]
    # Where there are no data, the model draws every value.
    values <- plan$rows$values[[label]] %||% numeric(count)
    before <- ages[[label]] %||% 0
    has_begun <- before > 0 | cumsum(!is.na(values)) > 0
    after <- before + cumsum(has_begun)
    ages[[label]] <- after[count]
    if (!is.na(slots[j])) schedule$rows[slots[j], ] <- c(before, after[-count])
  }
  schedule$series$ages <- ages
  plan$schedule <- schedule
  plan
}

# A call that asks only for the log-likelihood is usually one of many, at parameters that are not yet the answer.
tries_euler_steps <- function(spec, model, past) {
  !is.null(model$blocks$flow) && !past$continues[1L] && !identical(spec$settings$keep, "loglik")
}
