# Splits rows into series and plans each, carrying on from any earlier rows. All the series are worked on at once, as
# vectors that hold one series after another.
#
# A course is a `clock` and a named list of `series`. Besides what the methods keep in it, a series has
#   group            its value of `by`
#   origin, last     its first and last timestamps
#   first_t, last_t  the model's `t` at those
#   stepped          whether it has taken a step
#   ages             for each lagged observation, the rows since its first value
#   recent_inputs    what the next steps and rows still need of earlier inputs (see data-input-steps.R)
#   last_row         the step inputs of its last row, by which a repeat of that is known
#   reset_origins, reset_reports, row_clock  which data-resets.R and data-row-order.R describe

# Those that a forecast needs to go on from a series.
series_fields <- c("group", "origin", "last", "first_t", "last_t", "stepped", "ages", "reset_origins", "recent_inputs")

# The label of a lone series.
whole_series <- "."

# Gives the course's `clock`, and in `plans` the `rows` and `schedule` of each series that has rows.
plan_series <- function(spec, rows, course) {
  # `$` is several times faster on a list with no class.
  model <- unclass(spec$model)
  course <- unclass(course)
  planned <- if (is_next_row(rows, course)) plan_next_row(spec, model, rows, course)
  planned <- planned %||% plan_rows(spec, model, rows, course)
  if (differs_by_series(spec$params)) {
    check_series_column(spec$params, rows$by)
    check_series_have_values(spec$params, names(planned$plans))
    check_series_in_data(spec$given_series, c(names(planned$plans), names(course$series)))
  }
  planned
}

plan_rows <- function(spec, model, rows, course) {
  clock <- course$clock
  if (is.null(clock)) {
    gaps <- spec$settings$gaps %||% "step"
    clock <- new_clock(rows$time %||% integer(), rows$period, model, gaps)
  }
  panel <- index_series(rows, course$series)
  earlier <- course$series[panel$labels]
  past <- series_pasts(earlier, length(panel$labels))
  sorted <- sort_rows(rows, panel$series, clock, past)
  has_numbers <- !is.null(rows$time) && !is.object(rows$time)
  if (has_numbers && clock$gaps != "ignore") check_not_packed(sorted, rows)
  times <- observation_times(sorted, spec$merge_ties)
  if (is.null(clock$spacing)) clock <- find_spacing(clock, times, model)
  timelines <- new_timelines(clock, times, past, model)
  if (length(model$reset) > 0L) {
    timelines <- align_resets(spec, clock, timelines, times, sorted, earlier, panel$labels)
  }
  schedules <- schedules_for_inputs(spec, clock, timelines, times, sorted, past, panel$labels)
  plans <- vector("list", length(schedules))
  names(plans) <- panel$labels
  for (i in seq_along(plans)) {
    own <- own_rows(sorted, i, panel$labels[i], rows)
    series <- earlier[[i]] %||% list(group = own$group)
    schedule <- with_series(schedules[[i]], series, i, times, timelines)
    plans[[i]] <- list(rows = own, schedule = schedule)
  }
  planned <- list(clock = clock, plans = plans)
  if (length(spec$compiled$lagged) > 0L) planned <- with_ages(spec, planned)
  if (length(model$inputs) > 0L) planned <- with_other_inputs(spec, planned)
  if (is.null(course$clock)) mention_serial_times(planned, model)
  if (tries_euler_steps(spec, model, past)) {
    check_euler_steps(spec$model, spec$params, planned$plans[[1L]]$schedule, free = !spec$filters)
  }
  if (!is.null(rows$row_clock)) planned <- with_row_clocks(planned, rows$row_clock, earlier)
  if (!all(sorted$is_new[sorted$starts])) mention_repeated_row(planned, earlier)
  planned
}

# The `labels` of the series in their order, and the number of each row's `series`. Those that are among the `known`
# series take their labels.
index_series <- function(rows, known = NULL) {
  if (is.null(rows$group)) {
    count <- length(rows$table$rows)
    return(list(labels = whole_series, series = rep.int(1L, count)))
  }
  codes <- group_codes(rows$group)
  firsts <- which(codes == seq_along(codes))
  each <- group_labels(rows$group[firsts])
  labels <- unique(each)
  labels <- labels[label_order(labels)]
  series <- integer(length(codes))
  series[firsts] <- match(each, labels)
  series <- series[codes]
  if (length(known) > 0L && anyNA(match(labels, names(known)))) {
    labels <- labels_in_course(labels, known)
  }
  list(labels = labels, series = series)
}

# The rows of each series.
series_rows <- function(rows, known = NULL) {
  panel <- index_series(rows, known)
  members <- split(seq_along(panel$series), panel$series)
  names(members) <- panel$labels
  members
}

label_order <- function(labels) {
  if (length(labels) < 2L) {
    return(seq_along(labels))
  }
  numbers <- suppressWarnings(as.double(labels))
  order(numbers, labels, method = "radix")
}

sort_series <- function(series) {
  if (length(series) < 2L) {
    return(series)
  }
  series[label_order(names(series))]
}

# Where each series stands, with NA for those that are new.
series_pasts <- function(earlier, count) {
  origin <- last <- first_t <- last_t <- rep.int(NA_real_, count)
  stepped <- logical(count)
  for (i in seq_along(earlier)) {
    series <- earlier[[i]]
    if (is.null(series[["last"]])) next
    origin[i] <- series$origin
    last[i] <- series$last
    first_t[i] <- series$first_t
    last_t[i] <- series$last_t
    stepped[i] <- series$stepped
  }
  list(
    continues = !is.na(last),
    origin = origin,
    last = last,
    first_t = first_t,
    last_t = last_t,
    stepped = stepped
  )
}

# Puts the rows in order of series and time. For each it gives the `source` row, `series`, `timestamps`, the
# `previous` timestamp and the `origin` of its series, and whether it `is_new` or ties with the one before.
# `starts` and `ends` are the first and last row of each series.
sort_rows <- function(rows, series, clock, past) {
  count <- length(series)
  sizes <- if (length(past$last) == 1L) count else tabulate(series)
  ends <- cumsum(sizes)
  starts <- ends - sizes + 1L
  timestamps <- if (!is.null(rows$time)) as_timestamps(clock, rows$time, ticked(rows$table$argument))
  source <- row_order(series, timestamps)
  values <- rows$values
  inputs <- rows$inputs
  if (count > 1L && is.unsorted(source)) {
    series <- series[source]
    timestamps <- timestamps[source]
    values <- lapply(values, `[`, source)
    inputs <- lapply(inputs, `[`, source)
  }
  if (is.null(timestamps)) {
    positions <- seq_len(count) - rep.int(starts - 1, sizes)
    timestamps <- following_timestamps(clock, past, series, positions)
  }
  previous <- c(NA, timestamps)
  length(previous) <- count
  previous[starts] <- past$last
  origin <- past$origin
  is_fresh <- !past$continues
  origin[is_fresh] <- timestamps[starts[is_fresh]]
  sorted <- list(
    source = source,
    series = series,
    timestamps = timestamps,
    previous = previous,
    origin = rep.int(origin, sizes),
    is_new = are_new_times(timestamps, previous),
    starts = starts,
    ends = ends,
    values = values,
    inputs = inputs
  )
  if (!all(sorted$is_new)) check_not_earlier(sorted, rows, clock)
  sorted
}

are_new_times <- function(timestamps, previous) {
  intervals <- timestamps - previous
  # This is at least every time's own tolerance, and far cheaper to find.
  if (isTRUE(min(intervals, Inf, na.rm = TRUE) > 2 * float_error(timestamps))) {
    return(rep.int(TRUE, length(intervals)))
  }
  is.na(intervals) | intervals > tie_tolerance(timestamps)
}

row_order <- function(series, timestamps) {
  in_order <- length(series) == 1L || (!is.unsorted(series) && !is.unsorted(timestamps))
  if (in_order) {
    seq_along(series)
  } else if (is.null(timestamps)) {
    order(series)
  } else {
    order(series, timestamps)
  }
}

# Rows without times follow their series' last, or count from 1.
following_timestamps <- function(clock, past, series, positions) {
  if (!any(past$continues)) {
    return(positions)
  }
  continues <- past$continues[series]
  series <- series[continues]
  periods <- positions[continues]
  positions[continues] <- timestamps_after(clock, past$origin[series], past$last[series], periods)
  positions
}

check_not_earlier <- function(sorted, rows, clock) {
  timestamps <- sorted$timestamps
  lead <- sorted$previous - timestamps
  row <- which(lead > tie_tolerance(timestamps))[1L]
  if (is.na(row)) {
    return(invisible())
  }
  problem <- sprintf(
    "the time %s is before the fit's last, %s. New rows must not go back.",
    show_times(clock, timestamps[row]),
    show_times(clock, sorted$previous[row])
  )
  stop_data(rows$table, rows$time_column %||% "index", sorted$source[row], problem)
}

# The times that the model stops at: one for each run of tied rows if those are merged, or else one for each row.
# They have the fields of sorted rows, the `first_rows` of each time, and the `first_times` and `last_times` of
# each series.
observation_times <- function(sorted, merge_ties) {
  times <- sorted
  times$first_rows <- seq_along(sorted$series)
  times$first_times <- sorted$starts
  times$last_times <- sorted$ends
  if (all(sorted$is_new)) {
    return(times)
  }
  opens <- sorted$is_new
  opens[sorted$starts] <- TRUE
  run <- cumsum(opens)
  times$timestamps <- tied_timestamps(sorted, opens)[run]
  if (!merge_ties) {
    return(times)
  }
  for (field in c("timestamps", "previous", "origin", "series", "is_new", "first_rows")) {
    times[[field]] <- times[[field]][opens]
  }
  times$first_times <- run[sorted$starts]
  times$last_times <- run[sorted$ends]
  times
}

# One timestamp for each run of tied rows. A run that ties with the series' last time takes that.
tied_timestamps <- function(sorted, opens) {
  shared <- ifelse(sorted$is_new, sorted$timestamps, sorted$previous)[opens]
  drift <- sorted$timestamps - shared[cumsum(opens)]
  if (any(drift > 2 * tie_tolerance(sorted$timestamps))) stop_too_close()
  shared
}

# The rows of series `i`. Their `table` serves only to number them in reports.
own_rows <- function(sorted, i, label, rows) {
  timestamps <- sorted$timestamps
  source <- sorted$source
  values <- sorted$values
  inputs <- sorted$inputs
  if (length(sorted$starts) > 1L) {
    own <- sorted$starts[i]:sorted$ends[i]
    timestamps <- timestamps[own]
    source <- source[own]
    for (j in seq_along(values)) values[[j]] <- values[[j]][own]
    for (j in seq_along(inputs)) inputs[[j]] <- inputs[[j]][own]
  }
  list(
    label = label,
    group = rows$group[source[1L]],
    timestamps = timestamps,
    values = values,
    inputs = inputs,
    source = source,
    table = rows$table[c("argument", "rows")]
  )
}

# Adds to a schedule its `timestamps`, and its `series` as that will stand after them.
with_series <- function(schedule, series, i, times, timelines) {
  first <- times$first_times[i]
  last <- times$last_times[i]
  series[c("origin", "first_t", "last", "last_t", "stepped", "last_row")] <- list(
    times$origin[first],
    timelines$first_t[i],
    times$timestamps[last],
    timelines$t[last],
    !schedule$unstepped[last - first + 1L],
    schedule$rows[, length(schedule$skipped)]
  )
  if (!is.null(timelines$reset_reports)) {
    series$reset_origins <- timelines$reset_origins[, i]
    series$reset_reports <- timelines$reset_reports[, i]
  }
  timestamps <- times$timestamps
  if (length(times$first_times) > 1L) timestamps <- timestamps[first:last]
  c(schedule, list(timestamps = timestamps, series = series))
}
