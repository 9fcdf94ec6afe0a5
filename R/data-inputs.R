# Inputs, row by row or from a table on their own clock.

# The names of the inputs among some keys of step inputs.
input_names <- function(keys) {
  keys <- as.character(keys)
  substring(keys[startsWith(keys, "input:")], 7L)
}

used_inputs <- function(compiled) {
  keys <- unlist(compiled$step_inputs, use.names = FALSE)
  names <- key_label(grep(input_key_pattern, keys, value = TRUE))
  if (length(names) > 1L) unique(names) else names
}

# Reads a verb's `inputs` argument. Its time column may be named as the data's is. Gives the `time` and `inputs` of
# its rows, and the rows of each of its `series`.
read_input_table <- function(inputs, model, time, by) {
  if (is.null(inputs)) {
    return(NULL)
  }
  table <- as_table(inputs, "inputs", model$inputs)
  if (!has_column(table, time)) time <- NULL
  if (!has_column(table, by)) by <- NULL
  rows <- read_rows(inputs, "inputs", NULL, model$inputs, time, by)
  if (length(model$inputs) == 0L) stop_reckon("argument", "`inputs` was given, but the model has none.")
  if (length(rows$inputs) == 0L) need_column(table, model$inputs[1L])
  if (is.null(rows$time)) stop_reckon("data", "`inputs` needs a time column, to give its own clock.")
  check_times_distinct(rows)
  check_table_complete(rows, model)
  list(
    time = rows$time,
    inputs = rows$inputs,
    series = if (!is.null(rows$group)) series_rows(rows)
  )
}

check_times_distinct <- function(rows) {
  repeated <- which(duplicated(time_keys(rows)))
  if (length(repeated) > 0L) {
    column <- rows$time_column %||% "index"
    stop_data(rows$table, column, repeated[1L], "this time comes twice.")
  }
}

# A number for each row, which rows share if they have the same series and time.
time_keys <- function(rows) {
  timestamps <- as.double(rows$time)
  joint_codes(index_series(rows)$series, timestamps)
}

# A number for each element, which elements share if they agree in both vectors.
joint_codes <- function(codes, x) {
  joint <- codes + as.double(length(x)) * (match(x, x) - 1)
  match(joint, joint)
}

# The engine has filled in the inputs that are columns of the rows. This fills in the others.
with_other_inputs <- function(spec, planned) {
  plans <- planned$plans
  keys <- spec$compiled$step_inputs
  in_rows <- names(plans[[1L]]$rows$inputs)
  driving <- in_rows[in_rows %in% input_names(keys$step)]
  if (length(driving) > 0L) {
    for (plan in plans) check_tied_inputs(plan, driving)
  }
  used <- used_inputs(spec$compiled)
  lacking <- used[!used %in% in_rows]
  derives <- any(grepl("^(impulse|slope|prev)", c(keys$step, keys$observe)))
  may_be_missing <- anyNA(spec$inputs$inputs, recursive = TRUE) || derives
  curves <- input_curves(spec$inputs, lacking, names(plans), planned$clock)
  for (i in seq_along(plans)) {
    plan <- plans[[i]]
    curve <- curves[[min(i, length(curves))]]
    if (length(lacking) > 0L) plan$schedule <- with_table_inputs(spec, planned$clock, plan, lacking, curve)
    if (derives) plan$schedule <- with_derived_inputs(spec, planned$clock, plan, curve)
    if (may_be_missing || anyNA(plan$rows$inputs, recursive = TRUE)) {
      plan$schedule <- with_missing_inputs(spec, planned$clock, plan)
    }
    plans[[i]] <- plan
  }
  planned$plans <- plans
  planned
}

# Rows with one time share the steps into it, so they must agree on the inputs that drive those.
check_tied_inputs <- function(plan, driving) {
  schedule <- plan$schedule
  rows <- plan$rows
  has_steps <- schedule$steps_per_time > 0L
  if (length(has_steps) == length(rows$source) && all(has_steps[-1L])) {
    return(invisible())
  }
  # Each row's leader is the first at its time, whether or not ties were merged.
  arrival <- cumsum(has_steps)[schedule$row_time_index]
  leader <- match(arrival, arrival)
  for (name in driving) {
    values <- rows$inputs[[name]]
    row <- which(arrival > 0L & values != values[leader])[1L]
    if (!is.na(row)) {
      other <- rows$table$rows[rows$source[leader[row]]]
      problem <- sprintf("this input drives the step into its time, but row %d has that time and another value.", other)
      stop_data(rows$table, name, rows$source[row], problem)
    }
  }
}

# The table of inputs in order of time: one curve for each of the `labels`, or a single one that they share.
input_curves <- function(table, names, labels, clock) {
  names <- names[names %in% names(table$inputs)]
  if (length(names) == 0L) {
    return(list(NULL))
  }
  timestamps <- as_timestamps(clock, table$time, "`inputs`")
  inputs <- table$inputs[names]
  if (is.null(table$series)) {
    return(list(new_curve(timestamps, inputs, clock)))
  }
  lapply(table$series[labels], function(rows) {
    own <- lapply(inputs, `[`, rows)
    new_curve(timestamps[rows], own, clock)
  })
}

# A step that lands within `slack` of a known time counts as on it.
new_curve <- function(timestamps, inputs, clock) {
  if (is.unsorted(timestamps)) {
    inputs <- lapply(inputs, `[`, order(timestamps))
    timestamps <- sort(timestamps)
  }
  count <- length(timestamps)
  closest <- min(timestamps[-1L] - timestamps[-count], Inf)
  rounding <- max(
    1e-9 * min(closest, 1),
    4 * float_error(c(0, timestamps)),
    clock$grid$resolution
  )
  list(
    timestamps = timestamps,
    inputs = inputs,
    slack = min(rounding, 0.45 * closest)
  )
}

# Where a schedule keeps the step inputs of each block.
block_matrices <- c(init = "start", step = "steps", observe = "rows")

with_table_inputs <- function(spec, clock, plan, names, curve) {
  schedule <- plan$schedule
  keys <- spec$compiled$step_inputs
  for (block in names(block_matrices)) {
    slots <- match(paste0("input:", names), keys[[block]])
    if (all(is.na(slots))) next
    needed <- block_timestamps(spec, clock, plan, block)
    if (length(needed$timestamps) == 0L) next
    for (j in which(!is.na(slots))) {
      check_input_known(curve, names[j], needed, clock, plan$rows$label)
      values <- interpolate_input(curve, names[j], needed$timestamps, spec$settings$interpolate)
      schedule[[block_matrices[[block]]]][slots[j], ] <- values
    }
  }
  schedule
}

# The `timestamps` at which a block reads its inputs, and those of the `rows` that it leads to.
block_timestamps <- function(spec, clock, plan, block) {
  schedule <- plan$schedule
  if (block == "observe") {
    return(list(timestamps = plan$rows$timestamps, rows = plan$rows$timestamps))
  }
  if (block == "step") {
    t <- schedule$step_t
    rows <- schedule$timestamps[schedule$step_time_index]
  } else {
    # A series that carries on does not run `init`, and the engine leaves its inputs at 0.
    t <- if (anyNA(schedule$start)) schedule$start_t
    rows <- schedule$timestamps[1L]
  }
  timestamps <- if (length(t) > 0L) timestamps_at(clock, schedule$series, t, rows, spec$model)
  list(timestamps = timestamps, rows = rows)
}

check_input_known <- function(curve, name, needed, clock, label) {
  if (is.null(curve$inputs[[name]])) {
    stop_reckon("data", sprintf(
      "The input `%s` is needed at time %s. Give it as a column beside the times, or in `inputs`.",
      name, show_range(clock, needed$rows)
    ))
  }
  known <- curve$timestamps
  if (length(known) == 0L) {
    stop_reckon("data", sprintf("`inputs` has no rows for the series %s.", quoted(label)))
  }
  first <- known[1L]
  last <- known[length(known)]
  wanted <- needed$timestamps
  outside <- wanted < first - curve$slack | wanted > last + curve$slack
  if (any(outside)) {
    stop_reckon("data", sprintf(
      "The input `%s` is needed at time %s, but `inputs` runs from %s to %s. Extend it.", name,
      show_range(clock, wanted[outside]),
      show_times(clock, first),
      show_times(clock, last)
    ))
  }
}

interpolate_input <- function(curve, name, wanted, interpolate) {
  known <- curve$timestamps
  values <- curve$inputs[[name]]
  if (identical(interpolate, "linear") && length(known) > 1L) {
    line <- stats::approx(known, values, wanted, rule = 2L, ties = "ordered", na.rm = FALSE)
    return(line$y)
  }
  values[findInterval(wanted + curve$slack, known)]
}
