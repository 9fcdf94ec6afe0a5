# Messages about rows that may belong to other series than they are taken to, or be counted twice.

# Ties at no more than this share of the times look like slips, and not like a design with repeated measurements.
stray_tie_share <- 0.05

mention_panel <- function(rows) {
  if (length(rows$table$rows) == 1L) {
    return(invisible())
  }
  panel <- index_series(rows)
  if (length(panel$labels) > 1L) {
    mention_similar_labels(panel$labels, rows$by)
    mention_total_series(rows, panel)
  }
  if (is.null(rows$time)) {
    return(invisible())
  }
  timestamps <- as.double(rows$time)
  if (length(panel$labels) == 1L && !is.unsorted(timestamps, strictly = TRUE)) {
    return(invisible())
  }
  keys <- joint_codes(panel$series, timestamps)
  if (anyDuplicated(keys)) {
    mention_ties(rows, keys, panel$series)
  } else if (!is.object(rows$time)) {
    mention_other_years(rows, panel$series)
  }
}

unread_columns <- function(rows) {
  columns <- rows$table$columns
  read <- c(rows$time_column, rows$by, names(rows$values), names(rows$inputs))
  is_plain <- vapply(columns, is.atomic, NA)
  columns[is_plain & !loose_name(names(columns)) %in% loose_name(read)]
}

# Rows share a key if they have the same series and time.
mention_ties <- function(rows, keys, series) {
  names <- telling_columns(unread_columns(rows), keys)
  if (length(names) > 0L) {
    are_times <- vapply(names, function(name) any(name_words(name) %in% time_words), NA)
    advice <- c(
      if (!all(are_times)) series_advice(names[!are_times], rows$by),
      if (any(are_times)) sprintf("If the time also depends on %s, combine them.", listing(ticked(names[are_times])))
    )
    return(inform_reckon(paste(c("Rows with one time are repeated measurements.", advice), collapse = " ")))
  }
  repeats <- which(keys != seq_along(keys))
  copies <- Reduce(joint_codes, c(rows$values, rows$inputs), keys)
  if (are_pasted(rows, copies, repeats)) {
    row <- which(copies != seq_along(copies))[1L]
    advice <- "and the same values, and both count as measurements. If rows were pasted twice, remove the duplicates."
    mention_tie(rows, copies[row], row, advice)
  } else if (are_stray(keys, repeats, series)) {
    advice <- "and both count as measurements. Few other rows do, so check their times and labels."
    mention_tie(rows, keys[repeats[1L]], repeats[1L], advice)
  }
}

mention_tie <- function(rows, first, second, advice) {
  numbers <- rows$table$rows[c(first, second)]
  inform_reckon(sprintf(
    "Rows %d and %d of `%s` have the same time, %s, %s",
    numbers[1L], numbers[2L], rows$table$argument, format(rows$time[second]), advice
  ))
}

# The names of the columns of labels that, between them, tell tied rows apart.
telling_columns <- function(columns, keys) {
  columns <- lapply(columns, group_codes)
  levels <- vapply(columns, count_codes, 0L)
  # A label comes again at other times. A measurement or a row number does not.
  is_label <- levels > 1L & levels < length(keys)
  columns <- columns[is_label]
  levels <- levels[is_label]
  codes <- keys
  chosen <- list()
  while (length(columns) > 0L && count_codes(codes) < length(codes)) {
    splits <- lapply(columns, joint_codes, codes = codes)
    counts <- vapply(splits, count_codes, 0L)
    # Of the columns that split the most for their size, the best label is the one that splits most of all.
    gains <- counts / count_codes(codes)
    is_useful <- gains > 1 & (gains >= sqrt(levels) / 2 | counts == length(keys))
    if (!any(is_useful)) break
    best <- order(!is_useful, -round(gains / levels, 1L), -counts)[1L]
    # A patient's weight adds nothing once the patient is known.
    is_implied <- vapply(chosen, function(earlier) !splits_codes(earlier, columns[[best]]), NA)
    chosen <- c(chosen[!is_implied], columns[best])
    codes <- splits[[best]]
    columns <- columns[-best]
    levels <- levels[-best]
  }
  # Columns such as a quality flag split a few ties by chance.
  before <- count_codes(keys)
  after <- count_codes(codes)
  halves_ties <- length(keys) - after <= (length(keys) - before) / 2
  if (halves_ties || after >= 1.5 * before) names(chosen)
}

# How many differ, among codes that are each the position of the first like it.
count_codes <- function(codes) sum(codes == seq_along(codes))

# Repeated measurements can agree by chance, but not all of them. Rows share a code in `copies` if they are the same.
are_pasted <- function(rows, copies, repeats) {
  has_value <- Reduce(`|`, lapply(rows$values, Negate(is.na)), FALSE)
  is_copy <- copies[repeats] != repeats
  if (!any(has_value[repeats], na.rm = TRUE)) {
    return(FALSE)
  }
  all(is_copy) || all(tabulate(copies) %% 2L == 0L) || has_copied_run(rows, copies)
}

# Whether some run of rows, with at least four different values, comes twice.
has_copied_run <- function(rows, copies) {
  is_copy <- copies != seq_along(copies)
  run <- cumsum(c(TRUE, diff(copies) != 1L | !is_copy[-1L] | !is_copy[-length(copies)]))
  values <- rows$values[[1L]]
  is_distinct <- !duplicated(joint_codes(run, values))
  any(tabulate(run[is_copy & is_distinct]) >= 4L)
}

# Whether ties are rare, or come at most times of some series and none of others.
are_stray <- function(keys, repeats, series) {
  times <- which(keys == seq_along(keys))
  tied <- unique(keys[repeats])
  shares <- tabulate(series[tied], max(series)) / tabulate(series[times])
  length(tied) <= stray_tie_share * length(times) || (any(shares == 0) && any(shares > 0.9))
}

# Weeks 40 to 52 of one year come before weeks 1 to 20 of the next.
mention_other_years <- function(rows, series) {
  if (max(rows$time) > packed_forms$day$most) {
    return(invisible())
  }
  columns <- unread_columns(rows)
  years <- columns[loose_name(names(columns)) %in% c("year", "yr")]
  year <- if (length(years) > 0L) part_numbers(years[[1L]])
  if (is.null(year)) {
    return(invisible())
  }
  order <- order(series, rows$time)
  goes_back <- diff(year[order]) < 0 & diff(series[order]) == 0L
  if (any(goes_back)) {
    inform_reckon(sprintf(
      "The rows are put in order of `%s` alone, which goes against `%s`. Combine the two into one column of times.",
      rows$time_column %||% "index", names(years)[1L]
    ))
  }
}

# A series that adds up the others counts their data twice.
mention_total_series <- function(rows, panel) {
  labels <- panel$labels
  is_total <- is_total_label(labels) | grepl("^(all|all .*|overall|world)$", labels, ignore.case = TRUE)
  total <- if (any(is_total) && !all(is_total)) which(is_total)[1L] else summing_series(rows, panel)
  if (!is.null(total)) {
    inform_reckon(sprintf(
      "The series %s looks like a total of the others, whose data would then count twice. If it is, remove it.",
      quoted(labels[total])
    ))
  }
}

# The number of a series whose first variable is the sum of the others' at every time, or NULL.
summing_series <- function(rows, panel) {
  if (length(panel$labels) < 3L || length(rows$values) == 0L || is.null(rows$time)) {
    return(NULL)
  }
  values <- rows$values[[1L]]
  values[is.na(values)] <- 0
  largest <- unname(which.max(rowsum(abs(values), panel$series)))
  signs <- ifelse(panel$series == largest, 1, -1)
  timestamps <- as.double(rows$time)
  differences <- rowsum(signs * values, timestamps, reorder = FALSE)
  totals <- values[signs > 0]
  if (length(unique(totals)) > 2L && all(abs(differences) <= 1e-6 * max(abs(totals)))) largest
}
