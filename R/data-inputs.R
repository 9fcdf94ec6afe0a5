# Inputs, row by row or on their own clock.

used_inputs <- function(compiled) {
  keys <- unique(unlist(compiled$step_inputs, use.names = FALSE))
  substring(keys[startsWith(as.character(keys), "input:")], 7L)
}

# Reads a verb's `inputs` argument. Its time column may be named as the data's is.
read_input_table <- function(inputs, model, time, by) {
  if (is.null(inputs)) {
    return(NULL)
  }
  table <- as_table(inputs, "inputs", model$inputs)
  present <- function(name) if (!is.null(name) && !is.na(find_column(table, name))) name
  rows <- read_rows(inputs, "inputs", NULL, model$inputs, present(time), present(by))
  if (length(rows$inputs) == 0L) {
    if (length(model$inputs) == 0L) stop_reckon("argument", "`inputs` was given, but the model has none.")
    need_column(table, model$inputs[1L])
  }
  if (is.null(rows$time)) stop_reckon("data", "`inputs` needs a time column, to give its own clock.")
  labels <- if (!is.null(rows$group)) group_labels(rows$group)
  repeated <- which(duplicated(paste(labels, sprintf("%a", as.double(rows$time)))))
  if (length(repeated) > 0L) {
    stop_data(rows$table, rows$time_column %||% "index", repeated[1L], "this time comes twice.")
  }
  list(time = rows$time, inputs = rows$inputs, series = if (!is.null(labels)) split(seq_along(labels), labels))
}

interpolate_input <- function(spec, name, wanted, label, clock) {
  own <- spec$inputs
  rows <- if (is.null(own$series)) seq_along(own$time) else own$series[[label]]
  if (is.null(rows)) stop_reckon("data", sprintf("`inputs` has no rows for the series %s.", quoted(label)))
  known <- as_timestamps(clock, own$time[rows], "`inputs`")
  values <- own$inputs[[name]][rows][order(known)]
  known <- sort(known)
  # A step that lands on a known time but for rounding counts as on it.
  slack <- max(1e-9 * min(diff(known), 1), 16 * .Machine$double.eps * max(abs(known)))
  outside <- wanted < known[1L] - slack | wanted > known[length(known)] + slack
  if (any(outside)) {
    span <- unique(show_times(clock, range(wanted[outside])))
    stop_reckon("data", sprintf(
      "The input `%s` is needed at time %s, but `inputs` runs from %s to %s. Extend it.", name,
      paste(span, collapse = " to "), show_times(clock, known[1L]), show_times(clock, known[length(known)])
    ))
  }
  if (spec$settings$interpolate == "constant" || length(known) == 1L) {
    values[findInterval(wanted + slack, known)]
  } else {
    stats::approx(known, values, wanted, rule = 2L)$y
  }
}

row_input <- function(name, rows, row, clock) {
  if (is.null(rows$inputs[[name]])) {
    stop_reckon("data", sprintf(
      "The input `%s` is needed at time %s. Give it as a column beside the times, or in `inputs`.",
      name, paste(unique(show_times(clock, range(rows$timestamps[row]))), collapse = " to ")
    ))
  }
  rows$inputs[[name]][row]
}

# Rows with one time share the steps into it, so they must agree on what drives those.
check_tied_inputs <- function(rows, schedule, keys) {
  if (length(rows$first) == length(rows$timestamps)) {
    return(invisible())
  }
  first <- rows$first[findInterval(seq_along(rows$timestamps), rows$first)]
  stepped <- schedule$steps_per_time[schedule$row_time_index[first]] > 0L
  for (name in names(rows$inputs)[paste0("input:", names(rows$inputs)) %in% keys]) {
    differs <- which(stepped & rows$inputs[[name]] != rows$inputs[[name]][first])
    if (length(differs) > 0L) {
      stop_data(rows$table, name, rows$source[differs[1L]], sprintf(
        "this input drives the step into its time, but row %d has that time and another value.",
        rows$table$rows[rows$source[first[differs[1L]]]]
      ))
    }
  }
}
