# A model's parameters: a named list, or for the engine one vector of all their elements.

check_params <- function(params) {
  if (is.numeric(params)) params <- as.list(params)
  if (!is.null(params) && (!is.list(params) || !rlang::is_dictionaryish(params))) {
    stop_argument("params", "a list with a distinct name for each element", params)
  }
  Map(name = names(params), value = params, function(name, value) {
    if (!is_plain_numbers(value)) {
      stop_argument(paste0("params$", name), "a number, vector or matrix with no NA", value)
    }
    check_count(length(value), sprintf("length(params$%s)", name), limits$elements)
    with_shape(as.double(value), if (length(dim(value)) == 1L) c(value) else value)
  })
}

# The current parameters with some replaced. A named vector keeps its order.
override_params <- function(current, params) {
  params <- check_params(params)
  for (name in setdiff(names(params), names(current))) {
    stop_reckon(
      "argument", sprintf("`params` has `%s`, which is not a parameter of the model.", name),
      suggest_name(name, names(current))
    )
  }
  for (name in names(params)) {
    labels <- names(current[[name]])
    if (length(labels) == length(params[[name]]) && is.null(dim(params[[name]]))) {
      given <- names(params[[name]]) %||% labels
      if (setequal(given, labels)) params[[name]] <- stats::setNames(params[[name]], given)[labels]
    }
  }
  replace(current, names(params), params)
}

parameter_vector <- function(params) as.double(unlist(params, use.names = FALSE))

with_parameter_vector <- function(params, flat) {
  ends <- cumsum(lengths(params))
  Map(function(value, end) replace(value, TRUE, flat[end - length(value) + seq_along(value)]), params, ends)
}

parameter_labels <- function(params) unlist(Map(element_labels, names(params), params), use.names = FALSE)
