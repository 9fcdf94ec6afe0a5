# The column that tells series apart, and the labels that its values are known by.

# Its position, or NULL.
find_group_column <- function(table, by, taken) {
  sims <- table$columns[["sim"]]
  has_sims <- !is.null(sims) && sum(!is.na(unique(sims))) > 1L
  if (has_sims && is.null(by)) {
    inform_reckon(sprintf("Each `sim` in `%s` is taken as its own series.", table$argument))
    by <- "sim"
  }
  if (has_sims && by != "sim") {
    stop_reckon("data", sprintf(
      "`%s` holds several simulations of each `%s`. Keep one `sim`, or paste the two into one column.",
      table$argument, by
    ))
  }
  if (!is.null(by)) need_column(table, by, taken)
}

# Labels that differ only in their outer spaces or encoding become one.
read_groups <- function(table, position) {
  x <- table$columns[[position]]
  if (!is.atomic(x)) stop_cell(table, position, 1L, "a series needs a plain label.")
  known <- x
  if (is.factor(x)) {
    # Levels that become the same are merged.
    levels(x) <- tidy_text(levels(x))
    known <- as.character(x)
  } else if (is.character(x)) {
    distinct <- unique(x)
    x <- known <- tidy_text(distinct)[match(x, distinct)]
  } else if (is.double(x) && !is.object(x)) {
    warn_long_ids(table, position, x)
  }
  if (is.character(known)) known[!nzchar(known)] <- NA
  advice <- "If the label is the text \"NA\", read the file with `na.strings = \"\"` or `na = \"\"`."
  check_complete(table, position, known, "series", if (is.character(known)) advice)
  x
}

warn_long_ids <- function(table, position, x) {
  if (any(abs(x) >= 2^53, na.rm = TRUE)) {
    warn_reckon("data", sprintf(
      "In `%s`, the ids in `%s` have more digits than a number holds, so different ones may have become the same. %s",
      table$argument,
      names(table$columns)[position],
      "Read that column as text."
    ))
  }
}

# For each value, the position of the first that is stored the same. The bits of an integer64 may read as any NaN.
group_codes <- function(group) {
  load_class(group)
  values <- if (is.object(group) && inherits(group, "integer64")) as.character(group) else unclass(group)
  match(values, values)
}

# A label that is the same whether a number is held as integer, double or text, and differs if the values do.
group_labels <- function(group) {
  if (is.character(group)) {
    return(if (any(is_untidy(group))) valid_text(group) else as.character(group))
  }
  if (is.factor(group)) {
    return(group_labels(levels(group))[unclass(group)])
  }
  load_class(group)
  if (!is.numeric(unclass(group)) || inherits(group, "integer64")) {
    return(as.character(group))
  }
  numbers <- as.double(unclass(group))
  firsts <- which(!duplicated(numbers))
  distinct <- numbers[firsts]
  labels <- if (is.object(group)) object_labels(group[firsts], distinct) else number_labels(distinct)
  labels[match(numbers, distinct)]
}

# Whole numbers keep every digit, and fractions as many as tell them from any other.
number_labels <- function(x) {
  # Adding 0 turns -0 into 0.
  labels <- sprintf(ifelse(abs(x) >= 1e15, "%.0f", "%.15g"), x + 0)
  is_rounded <- which(suppressWarnings(as.double(labels)) != x)
  labels[is_rounded] <- sprintf("%.17g", x[is_rounded])
  labels
}

# A class may show less than it holds, as date-times hide fractions of a second.
object_labels <- function(group, numbers) {
  if (inherits(group, "AsIs") && length(class(group)) == 1L) {
    return(number_labels(numbers))
  }
  labels <- valid_text(group)
  hides <- labels %in% labels[duplicated(labels)]
  if (is_date_like(group)) hides <- numbers != floor(numbers)
  labels[hides] <- sprintf("%s (%.17g)", labels[hides], numbers[hides])
  labels
}

# A fit may hold a series under a label that was not tidied, or that has lost digits. Rows of it take that label.
labels_in_course <- function(labels, series) {
  groups <- lapply(series, `[[`, "group")
  stale <- which(!names(series) %in% labels & lengths(groups) == 1L)
  if (length(stale) == 0L) {
    return(labels)
  }
  present <- names(series)[stale]
  is_number <- vapply(groups[stale], is.double, NA)
  for (i in which(is_number)) present[i] <- group_labels(groups[[stale[i]]])
  found <- match(labels, tidy_text(present))
  renamed <- !is.na(found) & !labels %in% names(series)
  labels[renamed] <- names(series)[stale][found[renamed]]
  labels
}

# The value of `by` for each series of a result.
series_groups <- function(x) {
  groups <- unname(lapply(x$series, `[[`, "group"))
  load_class(groups[[1L]])
  classes <- unique(lapply(groups, class))
  is_plain_number <- vapply(groups, function(group) is.numeric(group) && !is.object(group), NA)
  if (length(classes) > 1L && !all(is_plain_number)) {
    return(names(x$series))
  }
  do.call(c, groups)
}

# What is left of a label without its case, its spaces, a final stop, and the damage of being decoded twice.
label_skeleton <- function(labels) {
  if (any(is_untidy(labels))) {
    repaired <- iconv(labels, "UTF-8", "CP1252")
    Encoding(repaired) <- "UTF-8"
    was_damaged <- !is.na(repaired) & validUTF8(repaired)
    labels[was_damaged] <- repaired[was_damaged]
    labels <- utf8::utf8_normalize(labels, map_case = TRUE, map_compat = TRUE, map_quote = TRUE)
  }
  unspaced <- gsub(blank_class, "", tolower(labels), perl = TRUE)
  sub("[.,;]$", "", unspaced)
}

# Such labels may be two ids, so they are not merged.
mention_similar_labels <- function(labels, by) {
  skeletons <- label_skeleton(labels)
  repeated <- skeletons[anyDuplicated(skeletons)]
  if (length(repeated) > 0L) {
    inform_reckon(sprintf(
      "In `%s`, %s differ only in case, spaces, a final stop or encoding, and are taken as different series. %s",
      by,
      listing(quoted(labels[skeletons == repeated])),
      "If they are one, spell them the same."
    ))
  }
}
