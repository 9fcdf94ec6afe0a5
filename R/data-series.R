# Splits rows into series and lays out each, carrying on from any earlier ones.
#
# A course is a `clock` and a named list of `series`. Each has its `group`, the value of `by`.

# The label of a lone series.
whole_series <- "."

series_rows <- function(rows) {
  size <- length(rows$table$rows)
  if (is.null(rows$group)) {
    return(stats::setNames(list(seq_len(size)), whole_series))
  }
  labels <- group_labels(rows$group)
  split(seq_len(size), factor(labels, unique(labels)))
}

sort_series <- function(series) {
  if (length(series) < 2L) {
    return(series)
  }
  numbers <- suppressWarnings(as.double(names(series)))
  series[order(numbers, names(series), method = "radix")]
}

# Rows without times follow the series' last, or count from 1.
row_timestamps <- function(rows, members, clock, series) {
  if (!is.null(rows$time)) {
    return(as_timestamps(clock, rows$time[members], ticked(rows$table$argument)))
  }
  if (is.null(series$last)) as.double(seq_along(members)) else future_timestamps(clock, series, length(members))
}

check_not_earlier <- function(part, clock, series, column) {
  if (!is.null(series$last) && is_new_timestamp(series$last, part$timestamps[1L])) {
    stop_data(part$table, column %||% "index", part$source[1L], sprintf(
      "the time %s is before the fit's last, %s. New rows must not go back.",
      show_times(clock, part$timestamps[1L]), show_times(clock, series$last)
    ))
  }
}

# Gives the course's settled `clock` and, for each series in `rows`, its `rows` and `schedule`.
plan_series <- function(spec, rows, course) {
  clock <- course$clock %||% new_clock(rows$time %||% integer(), rows$period, spec$model, spec$settings$gaps)
  members <- sort_series(series_rows(rows))
  earlier <- course$series[names(members)]
  parts <- lapply(seq_along(members), function(i) {
    timestamps <- row_timestamps(rows, members[[i]], clock, earlier[[i]])
    source <- members[[i]]
    if (is.unsorted(timestamps)) {
      source <- source[order(timestamps)]
      timestamps <- sort(timestamps)
    }
    # Long series are common, and most need no copy.
    take <- function(x, at = source) if (length(at) == length(x) && !is.unsorted(at)) x else x[at]
    first <- if (is.null(rows$time)) seq_along(timestamps) else which(is_new_timestamp(timestamps))
    part <- list(
      label = names(members)[i], group = rows$group[source[1L]], timestamps = timestamps, first = first,
      distinct = take(timestamps, first), values = lapply(rows$values, take), inputs = lapply(rows$inputs, take),
      source = source, table = rows$table
    )
    check_not_earlier(part, clock, earlier[[i]], rows$time_column)
    part
  })
  clock <- settle_spacing(clock, model = spec$model, lapply(seq_along(parts), function(i) {
    distinct <- parts[[i]]$distinct
    last <- earlier[[i]]$last
    if (!is.null(last) && is_new_timestamp(distinct[1L], last)) c(last, distinct) else distinct
  }))
  plans <- lapply(seq_along(parts), function(i) {
    series <- earlier[[i]] %||% list(group = parts[[i]]$group)
    list(rows = parts[[i]], schedule = make_schedule(spec, clock, series, parts[[i]]))
  })
  names(plans) <- names(members)
  check_lags_adjoin(spec, plans)
  list(clock = clock, plans = plans)
}

mention_gaps <- function(planned) {
  gaps <- sum(vapply(planned$plans, function(plan) plan$schedule$gaps, 0))
  if (gaps > 0) {
    inform_reckon(sprintf(
      "One step is %s, and the model steps through %s with no row. %s", show_spacing(planned$clock),
      counted(gaps, "time"), "To make each row one step, set `gaps = \"ignore\"`."
    ))
  }
}

# Tied rows that another column tells apart may be several series, not repeated measurements.
mention_panel <- function(rows) {
  if (!anyDuplicated(rows$time)) {
    return(invisible())
  }
  keys <- paste(rows$group, as.double(rows$time))
  read <- c(rows$time_column, rows$by, names(rows$values), names(rows$inputs))
  for (name in setdiff(names(rows$table$columns), read)[anyDuplicated(keys) > 0L]) {
    x <- rows$table$columns[[name]]
    if (is.atomic(x) && anyDuplicated(x) && !anyDuplicated(paste(x, keys))) {
      return(inform_reckon(sprintf(
        "Rows with one time are repeated measurements. If each `%s` is its own series, set `by = %s`.",
        name, quoted(name)
      )))
    }
  }
}

mention_series <- function(spec, planned, course) {
  fresh <- setdiff(names(planned$plans), names(course$series))
  if (length(course$series) > 0L && length(fresh) > 0L) {
    inform_reckon(sprintf("The fit has no series %s, so this starts from `init`.", listing(quoted(fresh))))
  }
  origins <- unique(vapply(planned$plans[fresh], function(plan) plan$schedule$series$origin, 0))
  if (length(origins) > 1L && planned$clock$type != "number" && "t" %in% unlist(spec$compiled$step_inputs)) {
    inform_reckon("`t` counts from each series' own first date. For a shared calendar, give the times as numbers.")
  }
}

# `prev()` of an observation reads the previous row, which across a gap is not the previous step.
check_lags_adjoin <- function(spec, plans) {
  if (length(spec$compiled$lagged) > 0L && any(vapply(plans, function(plan) plan$schedule$gaps > 0, NA))) {
    stop_reckon(
      "data", sprintf("The model reads `prev(%s)`, but some steps have no row.", spec$compiled$lagged[1L]),
      "Give every time, with NA where nothing was observed, or set `gaps = \"ignore\"`."
    )
  }
}

series_groups <- function(x) {
  groups <- unname(lapply(x$series, `[[`, "group"))
  if (length(unique(lapply(groups, class))) > 1L && !all(vapply(groups, is.numeric, NA))) {
    return(names(x$series))
  }
  do.call(c, groups)
}
