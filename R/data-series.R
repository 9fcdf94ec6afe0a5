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
row_instants <- function(rows, members, clock, series) {
  if (!is.null(rows$time)) {
    return(as_instants(clock, rows$time[members], ticked(rows$table$argument)))
  }
  if (is.null(series$last)) as.double(seq_along(members)) else future_instants(clock, series, length(members))
}

check_not_earlier <- function(part, clock, series, column) {
  if (!is.null(series$last) && is_new_instant(series$last, part$instants[1L])) {
    stop_data(part$table, column %||% "index", part$source[1L], sprintf(
      "the time %s is before the fit's last, %s. New rows must not go back.",
      show_times(clock, part$instants[1L]), show_times(clock, series$last)
    ))
  }
}

# Gives the course's settled `clock` and, for each series in `rows`, its `rows` and `schedule`.
plan_series <- function(job, rows, course) {
  clock <- course$clock %||% new_clock(rows$time %||% integer(), rows$period, job$model, job$gaps)
  members <- sort_series(series_rows(rows))
  earlier <- course$series[names(members)]
  parts <- lapply(seq_along(members), function(i) {
    instants <- row_instants(rows, members[[i]], clock, earlier[[i]])
    order <- if (is.unsorted(instants)) order(instants) else seq_along(instants)
    source <- members[[i]][order]
    part <- list(
      label = names(members)[i], group = rows$group[source[1L]], instants = instants[order],
      values = lapply(rows$values, `[`, source), inputs = lapply(rows$inputs, `[`, source),
      source = source, table = rows$table
    )
    check_not_earlier(part, clock, earlier[[i]], rows$time_column)
    part
  })
  clock <- settle_spacing(clock, model = job$model, lapply(seq_along(parts), function(i) {
    instants <- c(earlier[[i]]$last, parts[[i]]$instants)
    instants[is_new_instant(instants)]
  }))
  plans <- lapply(seq_along(parts), function(i) {
    series <- earlier[[i]] %||% list(group = parts[[i]]$group)
    list(rows = parts[[i]], schedule = make_schedule(job, clock, series, parts[[i]]))
  })
  names(plans) <- names(members)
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
  if (!is.null(rows$group) || !anyDuplicated(rows$time)) {
    return(invisible())
  }
  others <- setdiff(names(rows$table$columns), c(rows$time_column, names(rows$values), names(rows$inputs)))
  for (name in others) {
    x <- rows$table$columns[[name]]
    if (is.atomic(x) && anyDuplicated(x) && !anyDuplicated(paste(x, as.double(rows$time)))) {
      return(inform_reckon(sprintf(
        "Rows with one time are repeated measurements. If each `%s` is its own series, set `by = %s`.",
        name, quoted(name)
      )))
    }
  }
}
