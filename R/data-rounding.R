# Keeps rounding in the times from adding or dropping a step. Floating point rounds every time a little. A file may
# round them much more: 2015.083 for February, or 00.033 for a frame of video.
#
# A grid is what such times were rounded from: its `spacing`, the `resolution` of the rounding, and whether it
# `divides_units`, as months divide years.

# Times are put on a grid only if times with no such origin would fit it by less than this chance.
grid_chance <- 0.05

# The coarsest rounding that can be undone, as a share of the spacing. Weeks as years to two decimals have 0.52.
coarsest_rounding <- 0.55

# The same where the spacing is no simple fraction, and so only estimated, or where it is a round number of seconds.
fine_rounding <- 0.11

# How far floating point may have moved the interval between two of these timestamps.
float_error <- function(timestamps) {
  4 * .Machine$double.eps * max(-min(timestamps), timestamps)
}

# Timestamps that are no further apart than this are one time. Small ones are often sums, with several roundings.
# Those as large as a count of seconds since 1970 are readings, whose last few bits may be all that differs.
tie_tolerance <- function(timestamps) {
  size <- abs(timestamps)
  roundings <- 1 + 7 * (size < 1e8)
  roundings * .Machine$double.eps * size
}

# A date-time holds about a quarter of a microsecond.
check_rate_is_held <- function(clock, lengths, error) {
  if (clock$type == "date-time" && min(lengths) < error / 2.5) {
    stop_too_close()
  }
}

stop_too_close <- function() {
  stop_reckon(
    "data", "The times are too close together for their size: floating point cannot tell them apart.",
    "Give them as numbers that count from the first row."
  )
}

# The unit of the last decimal place that the timestamps use, or 0 if floating point hides it.
decimal_resolution <- function(timestamps, error) {
  for (resolution in 10^-(0:12)) {
    if (resolution < 20 * error) break
    scaled <- timestamps / resolution
    if (all(near_whole(scaled, error / resolution))) {
      return(resolution)
    }
  }
  0
}

# The grid that the ends of some `intervals` were rounded from, or NULL. `exact` is their spacing as they stand.
find_rounded_grid <- function(clock, intervals, exact, dt) {
  if (clock$gaps == "ignore" || clock$scale != 1 || clock$type == "date") {
    return(NULL)
  }
  timestamps <- c(intervals$from, intervals$to)
  error <- float_error(timestamps)
  written <- decimal_resolution(timestamps, error)
  if (clock$type == "number" && written == 1) {
    return(NULL)
  }
  candidates <- candidate_spacings(clock, intervals$to - intervals$from, exact, dt, written)
  for (i in seq_along(candidates$spacing)) {
    grid <- new_grid(clock, candidates$spacing[i], written)
    verdict <- judge_grid(clock, grid, intervals, candidates$fitted[i], error)
    if (verdict != "unlikely") {
      return(if (verdict == "rounded") grid)
    }
  }
  NULL
}

# Each `spacing` to try, with how far it was `fitted` to the times, which uses up some of their evidence.
candidate_spacings <- function(clock, lengths, exact, dt, resolution) {
  is_even <- !is.null(exact) && max(lengths) < 1.5 * exact
  typical <- typical_spacing(lengths, resolution)
  given <- if (isTRUE(is.finite(dt))) c(round(typical / dt) * dt, dt)
  simple <- if (!is_even) simple_spacings(clock, typical)
  estimated <- if (is.null(exact)) typical
  spacings <- c(given, simple, estimated)
  fitted <- rep(0:2, lengths(list(given, simple, estimated)))
  is_usable <- spacings > 0 & is.finite(spacings)
  list(spacing = spacings[is_usable], fitted = fitted[is_usable])
}

# The mean step, where the shortest intervals are single steps.
typical_spacing <- function(lengths, resolution) {
  longest_single <- 1.01 * (min(lengths) + resolution)
  single <- mean(lengths[lengths <= longest_single])
  sum(lengths) / sum(round(lengths / single))
}

# Whole rates, and whole seconds or the days and weeks of a decimal year.
simple_spacings <- function(clock, typical) {
  rate <- round(1 / typical)
  if (clock$type == "date-time") {
    return(c(1 / rate, round(typical)))
  }
  years <- c(365.25, 365, 366)
  c(1 / rate, round(typical * years) / years)
}

# Times that were worked out from rounded ones, such as a spreadsheet's fractions of a day, show no last decimal.
new_grid <- function(clock, spacing, written) {
  is_number <- clock$type == "number"
  unseen <- if (is_number) whole_step_slack * spacing else min(spacing / 1000, 1)
  list(
    spacing = spacing,
    resolution = max(written, unseen),
    divides_units = is_number && spacing < 1 && near_whole(1 / spacing, 1e-9)
  )
}

# Whether the times lie "exactly" on a grid, are "rounded" from it, or are "unlikely" to come from it.
judge_grid <- function(clock, grid, intervals, fitted, error) {
  origin <- intervals$origin
  anchors <- grid_anchors(grid, origin)
  to <- (intervals$to - origin - anchors) / grid$spacing
  from <- (intervals$from - origin - anchors) / grid$spacing
  misses <- c(to - round(to), from - round(from)) * grid$spacing
  spread <- vapply(split(misses, intervals$series), function(x) diff(range(x)), 0)
  negligible <- error + 1e-9 * grid$spacing
  if (max(spread) <= negligible) {
    return("exactly")
  }
  share <- grid$resolution / grid$spacing
  fits <- max(spread) <= grid$resolution + error && all(round(to) > round(from))
  if (!fits || share > coarsest_share(clock, grid, fitted)) {
    return("unlikely")
  }
  offsets <- (intervals$to - origin) / grid$spacing
  inexact <- !near_whole(offsets, negligible / grid$spacing)
  evidence <- length(unique(round(offsets[inexact])))
  chance <- (evidence + 1) * share^(evidence - fitted)
  if (chance < grid_chance) "rounded" else "unlikely"
}

# Rounding leaves a round spacing as it is. Only date-times miss one, as R cuts their seconds short when it writes.
coarsest_share <- function(clock, grid, fitted) {
  is_round <- near_whole(grid$spacing / grid$resolution, 1e-6)
  if (is_round && clock$type == "number") {
    1.01 * whole_step_slack
  } else if (is_round || fitted == 2L) {
    fine_rounding
  } else {
    coarsest_rounding
  }
}

# How far each series' `origin` is from the point of the grid that it stands for: the start of a period, or its middle.
grid_anchors <- function(grid, origin) {
  if (!grid$divides_units) {
    return(0)
  }
  shares <- if (grid$resolution < grid$spacing / 4) 2 else 1
  part <- grid$spacing / shares
  anchors <- round(origin / part) * part - origin
  anchors * (abs(anchors) <= 0.501 * grid$resolution)
}

# The time from `origin`, with any timestamp that was rounded from the grid put back on it.
unrounded_offsets <- function(grid, origin, timestamps) {
  offsets <- timestamps - origin
  anchors <- grid_anchors(grid, origin)
  steps <- round((offsets - anchors) / grid$spacing)
  nearest <- anchors + steps * grid$spacing
  on_grid <- abs(offsets - nearest) <= 1.5 * grid$resolution
  offsets[on_grid] <- nearest[on_grid]
  offsets
}
