# Lines up the periods of a counter that resets with the rows that report its total.
#
# A series keeps, for each counter, the `t` that its periods are counted from in `reset_origins`, and that of its
# latest report in `reset_reports`.

# Reports are totals over a period if they are typically at least this share of one apart, as February is of a mean
# month. More frequent ones are running totals.
report_spacing_share <- 0.9

# The same for a single interval, as `update()` sees, which may be a report that came early.
lone_spacing_share <- 0.6

# The share of intervals that must be the same for a series to count as regular.
regular_share <- 0.75

# For each counter, the observed variables that depend on it. The functions of a callback model may read anything.
reporting_variables <- function(compiled, counters) {
  terms <- compiled$stages$terms
  labels <- compiled$observed$label
  if (is.null(terms$graph)) {
    return(rep(list(labels), length(counters)))
  }
  nodes <- needed_nodes(terms$graph, terms$outputs)
  states <- compiled$columns$label
  lapply(counters, function(counter) {
    columns <- which(states == counter | startsWith(states, paste0(counter, "[")))
    seeds <- nodes$id[nodes$op == "state" & nodes$tag %in% (columns - 1L)]
    labels[graph_depends(terms$graph, terms$outputs, seeds, FALSE)]
  })
}

# Gives `timelines` with its `reset_origins` and `reset_reports`, each a matrix of counters by series.
align_resets <- function(spec, clock, timelines, times, sorted, earlier, labels) {
  periods <- timelines$reset_periods
  origins <- matrix(timelines$reset_origins, length(periods))
  latest <- origins * NA
  preset <- clock$reset_origins[labels]
  for (i in seq_along(labels)) {
    origins[, i] <- earlier[[i]][["reset_origins"]] %||% preset[[i]] %||% origins[, i]
    latest[, i] <- earlier[[i]][["reset_reports"]] %||% NA
  }
  continues <- !is.na(sorted$previous[sorted$starts])
  # Counters that reset after each row are looked at only when a series begins.
  has_reports <- spec$filters && length(sorted$values) > 0L && !(all(continues) && all(is.na(periods)))
  if (has_reports) {
    variables <- reporting_variables(spec$compiled, names(periods))
    for (j in seq_along(periods)) {
      reports <- report_times(sorted, times, variables[[j]])
      counter <- list(name = names(periods)[j], period = periods[[j]], origins = origins[j, ], latest = latest[j, ])
      if (is.na(counter$period)) {
        mention_row_resets(counter, reports, clock, times, timelines)
      } else {
        counter <- align_counter(counter, reports, continues, clock, times, timelines)
      }
      origins[j, ] <- counter$origins
      latest[j, ] <- counter$latest
    }
  }
  timelines$reset_origins <- origins
  timelines$reset_reports <- latest
  timelines
}

# For each series, the observation times at which the least frequent of some `variables` has a value.
report_times <- function(sorted, times, variables) {
  has_values <- lapply(sorted$values[variables], function(x) which(!is.na(x)))
  has_values <- has_values[lengths(has_values) > 0L]
  rows <- if (length(has_values) > 0L) has_values[[which.min(lengths(has_values))]] else integer()
  reported <- unique(findInterval(rows, times$first_rows))
  series <- factor(times$series[reported], seq_along(times$first_times))
  split(reported, series)
}

align_counter <- function(counter, reports, continues, clock, times, timelines) {
  period <- counter$period
  slack <- 1e-6 + timelines$time_error[1L] / period
  stray <- NULL
  for (i in which(lengths(reports) > 0L)) {
    t <- timelines$t[reports[[i]]]
    origin <- counter$origins[i]
    are_totals <- are_period_totals(c(counter$latest[i], t), timelines$first_t[i], period)
    counter$latest[i] <- t[length(t)]
    if (!are_totals) next
    if (!continues[i]) origin <- commonest_phase(t, origin, period, slack)
    counter$origins[i] <- origin
    is_partway <- !near_whole((t - origin) / period, slack)
    if (any(is_partway)) stray <- stray %||% reports[[i]][is_partway][1L]
  }
  if (!is.null(stray)) warn_partway(counter, clock, times, stray, continues)
  counter
}

are_period_totals <- function(t, first_t, period) {
  t <- unique(t[!is.na(t)])
  if (length(t) == 1L) {
    return(t - first_t >= period / 2)
  }
  share <- if (length(t) == 2L) lone_spacing_share else report_spacing_share
  stats::median(diff(t)) >= share * period
}

# The time of a report that most others are whole periods from, or `origin` if that does as well.
commonest_phase <- function(t, origin, period, slack) {
  fitting <- function(start) sum(near_whole((t - start) / period, slack))
  phases <- round((t - origin) / period, 5L) %% 1
  phases <- round(phases, 5L)
  commonest <- t[which.max(tabulate(match(phases, phases)))]
  if (fitting(commonest) > fitting(origin)) commonest else origin
}

warn_partway <- function(counter, clock, times, time, continues) {
  problem <- sprintf(
    "`%s` is reported at time %s, partway through its period of %s, so that is compared with part of a total.",
    counter$name,
    show_times(clock, times$timestamps[time]),
    show_numbers(counter$period)
  )
  advice <- "Check the times and the period of `reset`."
  if (continues[times$series[time]]) {
    advice <- "The periods were fixed by the fit's first rows. To line them up afresh, filter all the rows in one call."
  }
  warn_reckon("data", problem, advice)
}

# A counter that resets after each row holds a total over the usual interval only if the rows and reports coincide.
mention_row_resets <- function(counter, reports, clock, times, timelines) {
  for (own in reports[lengths(reports) > 1L]) {
    intervals <- diff(timelines$t[own])
    usual <- stats::median(intervals)
    is_usual <- abs(intervals / usual - 1) < calendar_unevenness - 1
    if (mean(is_usual) < regular_share) next
    covered <- timelines$t[own[-1L]] - timelines$t[own[-1L] - 1L]
    is_short <- covered < usual / calendar_unevenness & is_usual
    is_long <- covered > 1.75 * usual
    odd <- which(is_short | is_long)[1L]
    # One pair of reports cannot show whether the rows between were just not observed.
    if (is.na(odd) || (length(own) == 2L && diff(own) < 4L)) next
    return(inform_reckon(
      sprintf(
        "`%s` is reset after each row, so its total at time %s covers %s, but it is usually reported every %s.",
        counter$name,
        show_times(clock, times$timestamps[own[odd + 1L]]),
        show_numbers(covered[odd]),
        show_numbers(usual)
      ),
      sprintf("If each report covers that long, set `reset = c(%s = %s)`.", counter$name, show_numbers(usual))
    ))
  }
}
