# Text as files hold it: in any encoding, with stray spaces, and with several ways to say "missing".

missing_texts <- c("", "NA", "NaN", "N/A", "n/a", "#N/A")

# Spaces of any kind, and the characters that show as nothing.
blank_class <- "[\\h\\v\ufeff\u200b\u200e\u200f\u2060]"

is_text <- function(x) {
  is.character(x) || (is.object(x) && is.factor(x))
}

# Most text is printable ASCII with no outer spaces, and needs no repair. This finds the rest.
is_untidy <- function(text) {
  grepl("[^ -~]|^ | $", text, perl = TRUE, useBytes = TRUE)
}

# Text in a legacy encoding would make R's string functions fail.
valid_text <- function(x) {
  x <- as.character(x)
  broken <- !is.na(x) & !validUTF8(x) & Encoding(x) != "latin1"
  x[broken] <- iconv(x[broken], "latin1", "UTF-8")
  unmarked <- Encoding(x) == "unknown"
  x[unmarked] <- iconv(x[unmarked], "UTF-8", "UTF-8")
  enc2utf8(x)
}

# Valid text without its outer spaces, and with each accent stored in one way.
tidy_text <- function(x) {
  text <- as.character(x)
  untidy <- is_untidy(text)
  if (any(untidy)) {
    trimmed <- trimws(valid_text(text[untidy]), whitespace = blank_class)
    text[untidy] <- utf8::utf8_normalize(trimmed)
  }
  text
}

# Tidy text, with NA for what is missing.
clean_text <- function(x) {
  text <- tidy_text(x)
  text[text %in% missing_texts] <- NA
  text
}

# A name without its case, spaces and byte-order mark, or what `read.csv()` makes of those.
loose_name <- function(names) {
  names <- as.character(names)
  ornate <- grepl("[^a-z0-9]", names, perl = TRUE, useBytes = TRUE)
  if (any(ornate)) {
    mark <- "^(\u00ef\u00bb\u00bf|\u00ef\\.\\.|X\\.U\\.FEFF\\.|X\\.+(?=[[:alpha:]]))"
    unmarked <- sub(mark, "", tidy_text(names[ornate]), perl = TRUE)
    bare <- gsub("[][\\h._\"]", "", unmarked, perl = TRUE)
    names[ornate] <- tolower(bare)
  }
  names
}

# The words of one name, in lower case: "weekEnding (UTC)" has "week", "ending" and "utc".
name_words <- function(name) {
  spaced <- gsub("([a-z])([A-Z])", "\\1 \\2", tidy_text(name), perl = TRUE)
  words <- strsplit(tolower(spaced), "[^\\p{L}\\p{N}]+", perl = TRUE)[[1L]]
  words[nzchar(words)]
}

# A matrix with a column for each group of a pattern, and NA in the rows that do not match.
captures <- function(pattern, text) {
  found <- regexpr(pattern, text, perl = TRUE, ignore.case = TRUE)
  start <- attr(found, "capture.start")
  end <- start + attr(found, "capture.length") - 1L
  parts <- matrix(substring(text, start, end), length(text))
  parts[found < 0L | is.na(found), ] <- NA
  parts
}

# The first values of a column, which are enough to tell what it holds.
sample_text <- function(x, size = 200L) {
  text <- clean_text(x[seq_len(min(length(x), size))])
  text[!is.na(text)]
}

mostly_matches <- function(pattern, text) {
  matches <- grepl(pattern, text, perl = TRUE, ignore.case = TRUE)
  length(text) > 0L && mean(matches) >= 0.5
}
