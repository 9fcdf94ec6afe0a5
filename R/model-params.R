# A model's parameters are a named list of numbers, vectors and matrices. The engine sees the parameter vector, which
# is all their elements in order.

check_params <- function(params) {
  if (is.numeric(params)) params <- as.list(params)
  is_named_list <- is.list(params) && rlang::is_dictionaryish(params)
  if (!is.null(params) && !is_named_list) {
    stop_argument("params", "a list with a distinct name for each element", params)
  }
  Map(check_parameter, names(params), params)
}

# Gives doubles, with no attributes but names, a matrix's dimensions and the mark of a logical vector.
check_parameter <- function(name, value) {
  label <- paste0("params$", name)
  if (!is_plain_numbers(value)) {
    stop_argument(label, "a number, vector or matrix with no NA", value)
  }
  check_count(length(value), sprintf("length(%s)", label), limits$elements)
  if (length(dim(value)) == 1L) {
    value <- c(value)
  }
  numbers <- with_shape(as.double(value), value)
  is_index <- length(value) > 1L && (is.logical(value) || is_truth(value))
  if (is_index) as_truth(numbers) else numbers
}

# The current parameters with some replaced, each by one value for all the series.
override_shared_params <- function(current, params) {
  params <- check_params(params)
  unknown <- setdiff(names(params), names(current))
  if (length(unknown) > 0L) {
    stop_reckon(
      "argument",
      sprintf("`params` has `%s`, which is not a parameter of the model.", unknown[1L]),
      suggest_name(unknown[1L], names(current))
    )
  }
  current <- without_series_values(current, names(params))
  for (name in names(params)) {
    labels <- names(current[[name]])
    current[[name]] <- in_order_of(params[[name]], labels)
  }
  current
}

# A vector that replaces a named one takes its names, and their order.
in_order_of <- function(value, labels) {
  given <- names(value) %||% labels
  matches <- length(value) == length(labels) &&
    is.null(dim(value)) &&
    setequal(given, labels)
  if (!matches) {
    return(value)
  }
  names(value) <- given
  value[labels]
}

parameter_vector <- function(params) {
  as.double(unlist(params, use.names = FALSE))
}

with_parameter_vector <- function(params, values) {
  used <- 0L
  for (i in seq_along(params)) {
    size <- length(params[[i]])
    params[[i]][] <- values[used + seq_len(size)]
    used <- used + size
  }
  params
}

parameter_labels <- function(params) {
  labels <- Map(element_labels, names(params), params)
  unlist(labels, use.names = FALSE)
}
