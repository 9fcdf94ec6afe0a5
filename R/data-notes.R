# Messages about rows that were read in one way, where another may have been meant.

mention_gaps <- function(planned) {
  gaps <- count_gaps(planned)
  if (gaps > 0) {
    inform_reckon(sprintf(
      "One step is %s, and the model steps through %s with no row. %s",
      show_spacing(planned$clock),
      counted(gaps, "time"),
      "To make each row one step, set `gaps = \"ignore\"`."
    ))
  }
}

# An interval that is up to this share longer than a whole number of `dt` was probably meant to be that number.
overshoot_share <- 0.1

# A step that reads `dt` is right however an interval is cut. One that does not does twice as much in two sub-steps.
mention_extra_substeps <- function(clock, times, timelines) {
  t <- timelines$t
  from <- c(NA, t[-length(t)])
  from[times$first_times] <- timelines$start_t
  ratios <- (t - from) / timelines$dt
  excess <- ratios - floor(ratios)
  slack <- 1e-9 + timelines$time_error[1L] / timelines$dt
  overshoots <- ratios > 1 & excess > slack & excess < overshoot_share
  if (any(overshoots)) {
    i <- which(overshoots)[1L]
    inform_reckon(
      sprintf(
        "The interval up to time %s is %s times `dt`, so it takes %s, and the model's step does not read `dt`.",
        show_times(clock, times$timestamps[i]),
        format(ratios[i], digits = 2L - floor(log10(excess[i] / ratios[i]))),
        counted(ceiling(ratios[i]), "sub-step")
      ),
      "Scale the step by `dt`, or drop `dt` and set `gaps = \"ignore\"` to make each row one step."
    )
  }
}

# The days from 30 December 1899 by which spreadsheets hold the years 1982 to 2064.
serial_days <- c(30000, 60000)

# Fractions of a day, in a model whose `dt` is in seconds, would leave it almost no time to move in.
mention_serial_times <- function(planned, model) {
  timestamps <- planned$plans[[1L]]$rows$timestamps
  if (length(timestamps) < 3L || planned$clock$type != "number" || !isTRUE(is.finite(model$dt))) {
    return(invisible())
  }
  are_serial <- all(timestamps > serial_days[1L] & timestamps < serial_days[2L]) && any(timestamps %% 1 != 0)
  typical <- stats::median(diff(timestamps))
  if (are_serial && typical > 0 && typical < model$dt / 10) {
    inform_reckon(
      "The times look like a spreadsheet's serial numbers, which count days, and are far closer together than `dt`.",
      "If `dt` is in seconds, convert them with `as.POSIXct(86400 * x, \"UTC\", origin = \"1899-12-30\")`."
    )
  }
}

mention_series <- function(spec, planned, course) {
  earlier <- unclass(course)$series
  labels <- names(planned$plans)
  fresh <- labels[!labels %in% names(earlier)]
  if (length(fresh) == 0L) {
    return(invisible())
  }
  if (length(earlier) > 0L) {
    shown <- listing(quoted(fresh))
    inform_reckon(sprintf("The fit has no series %s, so this starts from `init`.", shown))
  }
  reads_t <- "t" %in% unlist(spec$compiled$step_inputs)
  origins <- vapply(planned$plans[fresh], function(plan) plan$schedule$series$origin, 0)
  if (reads_t && planned$clock$type != "number" && any(origins != origins[1L])) {
    inform_reckon("`t` counts from each series' own first date. For a shared calendar, give the times as numbers.")
  }
}

# Files that are fetched again often begin with the last row of the time before.
mention_repeated_row <- function(planned, earlier) {
  for (i in seq_along(planned$plans)) {
    rows <- planned$plans[[i]]$rows
    schedule <- planned$plans[[i]]$schedule
    first_values <- vapply(rows$values, `[`, 0, 1L)
    # The engine's NA marks what is filled in later.
    last_row <- earlier[[i]][["last_row"]]
    is_same <- !is.null(last_row) && all(schedule$rows[, 1L] == last_row, na.rm = TRUE)
    is_repeat <- is_same && schedule$steps_per_time[1L] == 0L && any(first_values %in% stats::na.omit(last_row))
    if (is_repeat) {
      return(inform_reckon(
        sprintf(
          "Row %d of `%s` has the time, %s, and the values of the fit's last row.",
          rows$table$rows[rows$source[1L]],
          rows$table$argument,
          show_times(planned$clock, rows$timestamps[1L])
        ),
        "It counts as a second measurement. If it is the same one, leave it out."
      ))
    }
  }
}

# Groups are not taken as series, because `summarise()` often leaves a table grouped by its year.
mention_groups <- function(rows, unused) {
  series <- index_series(rows)$series
  names <- intersect(rows$table$grouped_by, names(unused))
  splits <- vapply(unused[names], splits_codes, NA, series)
  if (any(splits)) {
    inform_reckon(
      sprintf("The groups of `%s` are not taken as series.", rows$table$argument),
      series_advice(names[splits], rows$by)
    )
  }
}

# Whether `x` tells apart some elements that share a code.
splits_codes <- function(x, codes) {
  is.atomic(x) && any(joint_codes(codes, unclass(x)) != match(codes, codes))
}

series_advice <- function(names, by) {
  if (is.null(by) && length(names) == 1L) {
    return(sprintf("If each `%s` is its own series, set `by = %s`.", names, quoted(names)))
  }
  sprintf(
    "If each combination of %s is its own series, paste them into one column and name that in `by`.",
    listing(ticked(c(by, names)))
  )
}

# With times, a row of totals has none and is refused. Without, it would pass for an observation.
mention_total_row <- function(rows, unused) {
  texts <- c(Filter(is_text, unused), list(rows$table$titles))
  row <- unlist(lapply(texts, total_label_row))[1L]
  count <- length(rows$table$rows)
  has_sums <- length(rows$values) > 0L && all(vapply(rows$values, ends_with_sum, NA))
  if (is.null(row) && has_sums) row <- count
  if (!is.null(row)) {
    inform_reckon(sprintf(
      "Row %d of `%s` looks like a total of other rows, but is taken as an observation. If it is a total, remove it.",
      rows$table$rows[row], rows$table$argument
    ))
  }
}

# The first row with a label such as "Total", unless most rows have one. Otherwise NULL.
total_label_row <- function(x) {
  labels <- unique(x)
  is_total <- x %in% labels[is_total_label(tidy_text(labels))]
  if (any(is_total) && mean(is_total) < 0.5) which(is_total)[1L]
}

# A growing count can equal the sum of a few before it by chance, so the last must be far above them all.
ends_with_sum <- function(x) {
  count <- length(x)
  last <- x[count]
  if (is.na(last) || last <= 0) {
    return(FALSE)
  }
  is_sum <- abs(sum(x, na.rm = TRUE) - 2 * last) <= 1e-6 * last
  is_sum && last > 3 * max(x[-count], na.rm = TRUE)
}
