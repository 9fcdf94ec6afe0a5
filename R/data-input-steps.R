# What the steps of a series read of its inputs beyond their values (see R/model-inputs.R), and where the steps must
# stop for them.
#
# A series keeps `recent_inputs`: by label, the last values that its `steps` and its `rows` read, and any `impulses`
# that are still to fall.

# A peak between two sub-steps counts as lost if it passes both by this share of its input's range.
least_lost_pulse <- 0.05

# The model's `t` at a table's timestamps, in a series that began at `origin`.
table_times <- function(clock, origin, timestamps) {
  if (clock$type == "number") timestamps else (timestamps - origin) / clock$scale
}

schedules_for_inputs <- function(spec, clock, timelines, times, sorted, past, labels) {
  lay_out <- function(timelines) make_schedules(spec, clock, timelines, times, sorted, past)
  if (is.null(spec$inputs) || is.null(spec$model$dt)) {
    return(lay_out(timelines))
  }
  origins <- times$origin[times$first_times]
  schedules_with_stops(spec, clock, timelines, origins, labels, names(sorted$inputs), lay_out)
}

# Has `lay_out(timelines)` make the schedules, with sub-steps that stop wherever the table of inputs needs them to.
schedules_with_stops <- function(spec, clock, timelines, origins, labels, in_rows, lay_out) {
  keys <- spec$compiled$step_inputs$step
  keys <- keys[key_kind(keys) %in% c("input", "impulse") & !key_label(keys) %in% in_rows]
  curves <- input_curves(spec$inputs, key_label(keys), labels, clock)
  is_flow <- !is.null(spec$model$blocks$flow)
  follows_inputs <- is_flow && flow_scheme(spec$model)$solver != "euler"
  each_series <- function(find) {
    lapply(seq_along(labels), function(i) {
      curve <- curves[[min(i, length(curves))]]
      curve$t <- table_times(clock, origins[i], curve$timestamps)
      sort(unique(as.double(find(curve, i))))
    })
  }
  always <- keys[follows_inputs | key_kind(keys) == "impulse"]
  timelines$stops <- each_series(function(curve, i) change_times(curve, always, spec$settings$interpolate))
  schedules <- lay_out(timelines)
  ends <- split(timelines$t, findInterval(seq_along(timelines$t), timelines$first_times))
  lost <- each_series(function(curve, i) {
    lost_changes(spec, curve, setdiff(keys, always), schedules[[i]], ends[[i]])
  })
  if (all(lengths(lost) == 0L)) {
    return(schedules)
  }
  if (!is_flow) {
    warn_lost_inputs(key_label(keys), unlist(lost)[1L])
    return(schedules)
  }
  timelines$stops <- Map(function(stops, more) sort(c(stops, more)), timelines$stops, lost)
  lay_out(timelines)
}

# The times at which some inputs of a curve fall as impulses, or change.
change_times <- function(curve, keys, interpolate) {
  unlist(lapply(keys, function(key) {
    values <- curve$inputs[[key_label(key)]]
    if (length(values) == 0L) {
      NULL
    } else if (key_kind(key) == "impulse") {
      curve$t[!is.na(values)]
    } else if (identical(interpolate, "linear")) {
      curve$t
    } else {
      codes <- match(values, values)
      curve$t[c(TRUE, diff(codes) != 0L)]
    }
  }))
}

# The changes of the inputs within each interval in which the sub-steps would pass over a pulse. `ends` are the times at
# which the intervals end.
lost_changes <- function(spec, curve, keys, schedule, ends) {
  if (length(curve$t) < 3L || min(diff(curve$t)) >= spec$model$dt) {
    return(NULL)
  }
  interpolate <- spec$settings$interpolate
  bounds <- c(schedule$start_t, ends)
  read <- unique(c(bounds[1L], schedule$step_t, ends[length(ends)]))
  cell <- findInterval(curve$t, read)
  inside <- which(cell > 0L & cell < length(read))
  cell <- cell[inside]
  on_model_time <- list(timestamps = curve$t, inputs = curve$inputs, slack = curve$slack)
  lost <- lapply(intersect(key_label(keys), names(curve$inputs)), function(label) {
    values <- curve$inputs[[label]]
    seen <- interpolate_input(on_model_time, label, pmax(read, curve$t[1L]), interpolate)
    above <- values[inside] - pmax(seen[cell], seen[cell + 1L])
    below <- pmin(seen[cell], seen[cell + 1L]) - values[inside]
    curve$t[inside][which(pmax(above, below) > least_lost_pulse * diff(range(values)))]
  })
  changes <- as.double(change_times(curve, keys, interpolate))
  changes[findInterval(changes, bounds) %in% findInterval(as.double(unlist(lost)), bounds)]
}

warn_lost_inputs <- function(labels, t) {
  warn_reckon(
    "data",
    sprintf(
      "Near t = %s, `inputs` has a pulse in %s that falls between two sub-steps, so that no step reads it.",
      show_numbers(t), listing(ticked(labels), "or")
    ),
    "Shorten `dt`, or write the model as a `flow`, whose sub-steps stop for it."
  )
}

# Fills in the impulses, slopes and lags of one series. `curve` is its part of any table.
with_derived_inputs <- function(spec, clock, plan, curve) {
  schedule <- plan$schedule
  keys <- spec$compiled$step_inputs
  recent <- schedule$series[["recent_inputs"]]
  source <- list(spec = spec, clock = clock, plan = plan, curve = curve, recent = recent)
  for (block in c("step", "observe")) {
    matrix <- if (block == "step") "steps" else "rows"
    kinds <- key_kind(keys[[block]])
    labels <- key_label(keys[[block]])
    for (slot in which(kinds == "slope")) {
      schedule$steps[slot, ] <- input_slopes(source, labels[slot])
    }
    for (slot in which(kinds == "impulse")) {
      impulses <- input_impulses(source, labels[slot])
      schedule$steps[slot, ] <- impulses$steps
      recent$impulses[[labels[slot]]] <- impulses$pending
    }
    is_lag <- startsWith(kinds, "prev")
    for (label in unique(labels[is_lag])) {
      slots <- which(is_lag & labels == label)
      lags <- as.integer(sub("prev", "", kinds[slots], fixed = TRUE))
      values <- lagged_values(source, label, matrix, max(lags))
      now <- max(lags) + seq_len(ncol(schedule[[matrix]]))
      schedule[[matrix]][slots, ] <- values[outer(-lags, now, `+`)]
      recent[[matrix]][[label]] <- utils::tail(values, max(lags))
    }
  }
  schedule$series$recent_inputs <- recent
  schedule
}

# The times at which a series' steps begin, and at which the last one ends.
step_boundaries <- function(source) {
  schedule <- source$plan$schedule
  if (is.null(source$spec$model$blocks$flow)) {
    c(schedule$start_t, schedule$step_t)
  } else {
    c(schedule$step_t, schedule$series$last_t)
  }
}

# An input from the table, at some of `step_boundaries()`.
table_values <- function(source, label, positions) {
  schedule <- source$plan$schedule
  rows <- schedule$timestamps[c(1L, schedule$step_time_index)][positions]
  t <- step_boundaries(source)[positions]
  timestamps <- timestamps_at(source$clock, schedule$series, t, rows, source$spec$model)
  read_curve(source, label, list(timestamps = timestamps, rows = rows))
}

read_curve <- function(source, label, needed) {
  if (length(needed$timestamps) == 0L) {
    return(numeric())
  }
  check_input_known(source$curve, label, needed, source$clock, source$plan$rows$label)
  interpolate_input(source$curve, label, needed$timestamps, source$spec$settings$interpolate)
}

input_slopes <- function(source, label) {
  is_joined <- identical(source$spec$settings$interpolate, "linear")
  if (!is_joined || !is.null(source$plan$rows$inputs[[label]])) {
    return(0)
  }
  t <- step_boundaries(source)
  diff(table_values(source, label, seq_along(t))) / diff(t)
}

# The `count` values of an input before the "steps" or "rows" of a series, and then one for each of those. A step's is
# that at its end. Before the start, the input is as it was then.
lagged_values <- function(source, label, matrix, count) {
  plan <- source$plan
  schedule <- plan$schedule
  values <- plan$rows$inputs[[label]]
  earlier <- source$recent[[matrix]][[label]]
  # A controller's inputs were 0 until it began.
  if (is.null(earlier) && label %in% source$spec$settings$chosen_inputs) earlier <- 0
  if (matrix == "rows") {
    timestamps <- plan$rows$timestamps
    values <- values %||% read_curve(source, label, list(timestamps = timestamps, rows = timestamps))
    earlier <- earlier %||% values[1L]
  } else if (is.null(values)) {
    earlier <- earlier %||% table_values(source, label, 1L)
    values <- table_values(source, label, 1L + seq_along(schedule$step_t))
  } else {
    earlier <- earlier %||% values[1L]
    values <- values[schedule$first_rows[schedule$step_time_index]]
  }
  c(utils::tail(c(rep(earlier[1L], count), earlier), count), values)
}

# An impulse falls at the start of the first step after its time. Gives those of the `steps`, and any that is `pending`
# for the next rows.
input_impulses <- function(source, label) {
  plan <- source$plan
  schedule <- plan$schedule
  count <- length(schedule$step_t)
  values <- plan$rows$inputs[[label]]
  if (is.null(values)) {
    falls <- table_impulses(source, label)
  } else {
    steps_taken <- cumsum(schedule$steps_per_time)[schedule$row_time_index]
    falls <- list(step = steps_taken + 1L, value = values)
  }
  steps <- c(1L, falls$step)
  values <- c(source$recent$impulses[[label]] %||% NA, falls$value)
  is_given <- !is.na(values)
  totals <- rep(NA_real_, count + 1L)
  totals[sort(unique(steps[is_given]))] <- rowsum(as.double(values[is_given]), steps[is_given])
  list(steps = totals[seq_len(count)], pending = totals[count + 1L])
}

# The `step` and `value` of a table's impulses within the steps. The table need not cover them, and a series that goes
# on without one has no more impulses.
table_impulses <- function(source, label) {
  curve <- source$curve
  schedule <- source$plan$schedule
  values <- curve$inputs[[label]]
  is_fresh <- is.null(source$recent)
  if (is.null(values)) {
    if (is_fresh) check_input_known(curve, label, list(rows = schedule$timestamps), source$clock)
    return(list())
  }
  t <- table_times(source$clock, schedule$series$origin, curve$timestamps + curve$slack)
  step <- findInterval(t, step_boundaries(source))
  is_early <- step == 0L & !is.na(values) & values != 0
  if (is_fresh && any(is_early)) {
    time <- show_times(source$clock, curve$timestamps[is_early][1L])
    warn_reckon("data", sprintf(
      "The impulse of `%s` at time %s is before the model starts, and is left out. Give the model a `t0`.", label, time
    ))
  }
  is_inside <- step > 0L & step <= length(schedule$step_t)
  list(step = step[is_inside], value = values[is_inside])
}
