# An input may be missing where nothing reads it: as an impulse, in a row whose observations that read it are missing
# too, or anywhere if the model tests it with `is.na()`.

# The keys of a block's step inputs that need a value wherever the block runs.
needed_input_keys <- function(compiled, block) {
  keys <- grep(input_key_pattern, compiled$step_inputs[[block]], value = TRUE)
  setdiff(keys[!key_kind(keys) %in% c("impulse", "slope")], compiled$optional_inputs)
}

# A table's rows are not those of the data, so what drives the states must be whole.
check_table_complete <- function(rows, model) {
  if (!anyNA(rows$inputs, recursive = TRUE)) {
    return(invisible())
  }
  compiled <- compile_model(model, model$params)
  keys <- c(needed_input_keys(compiled, "init"), needed_input_keys(compiled, "step"))
  for (label in intersect(names(rows$inputs), key_label(keys))) {
    position <- find_column(rows$table, label)
    check_complete(rows$table, position, rows$inputs[[label]], "input")
  }
}

# Stops at a missing input that is read. The others take a neighbour's value, as a method may still work out the
# missing observation's forecast.
with_missing_inputs <- function(spec, clock, plan) {
  schedule <- plan$schedule
  compiled <- spec$compiled
  for (block in names(block_matrices)) {
    matrix <- block_matrices[[block]]
    for (key in needed_input_keys(compiled, block)) {
      slot <- match(key, compiled$step_inputs[[block]])
      values <- schedule[[matrix]][slot, ]
      if (!anyNA(values)) next
      is_read <- is.na(values)
      if (block == "observe") is_read <- is_read & is_row_read(spec, plan, key)
      if (any(is_read)) stop_missing_input(clock, plan, key, block, which(is_read)[1L])
      schedule[[matrix]][slot, ] <- with_neighbours(values)
    }
  }
  schedule
}

# For each row, whether anything that counts reads this step input.
is_row_read <- function(spec, plan, key) {
  readers <- observations_reading(compile_model(spec$model, spec$params), key)
  if (!spec$filters || is.null(readers)) {
    return(TRUE)
  }
  is_seen <- lapply(plan$rows$values[readers], Negate(is.na))
  Reduce(`|`, is_seen, FALSE)
}

with_neighbours <- function(values) {
  known <- which(!is.na(values))
  if (length(known) == 0L) {
    return(rep(1, length(values)))
  }
  latest <- findInterval(seq_along(values), known)
  values[known[pmax(latest, 1L)]]
}

stop_missing_input <- function(clock, plan, key, block, record) {
  schedule <- plan$schedule
  rows <- plan$rows
  label <- key_label(key)
  row <- switch(block,
    init = 1L,
    step = schedule$first_rows[schedule$step_time_index[record]],
    observe = record
  )
  advice <- "An input may be missing only where the observations that read it are missing too."
  missing_rows <- which(is.na(rows$inputs[[label]][seq_len(row)]))
  if (length(missing_rows) > 0L) {
    stop_data(rows$table, label, rows$source[max(missing_rows)], "the input is missing.", advice)
  }
  time <- show_times(clock, rows$timestamps[row])
  stop_reckon("data", sprintf("The input `%s` is missing, but is needed for time %s.", label, time), advice)
}
