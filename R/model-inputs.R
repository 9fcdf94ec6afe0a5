# A model's inputs. It keeps a label for each element, as in "pop" and "season[1]". A block reads them as step inputs,
# whose keys are a kind and a label:
#   input    the value
#   prev1    and so on: the value that many steps ago, or in `observe` that many rows ago
#   slope    how fast it changes within the step
#   impulse  its value if the step begins at a time where it has one, and otherwise NA

check_inputs <- function(inputs) {
  if (!is.list(inputs) && !is.numeric(inputs)) {
    return(check_names(inputs, "inputs"))
  }
  is_length <- function(x) is_whole(x) && x >= 1 && x <= limits$states
  if (!rlang::is_dictionaryish(inputs) || !all(vapply(inputs, is_length, NA))) {
    stop_argument("inputs", "distinct names, or a list of lengths with distinct names", inputs)
  }
  labels <- Map(element_labels, names(inputs), lapply(inputs, integer))
  as.character(unlist(labels, use.names = FALSE))
}

input_key <- function(kind, labels) paste0(kind, ":", labels)

input_key_pattern <- "^(input|impulse|slope|prev[0-9]+):"

key_kind <- function(keys) sub(":.*", "", keys)

key_label <- function(keys) sub("^[^:]*:", "", keys)

# The names by which a block may read inputs.
input_variables <- function(labels) unique(c(variable_name(as.character(labels)), labels))

input_labels <- function(name, ctx) {
  labels <- ctx$model$inputs
  labels[labels == name | variable_name(labels) == name]
}

# Within a solver's step, an input moves on from its value at the start.
read_input_nodes <- function(name, ctx) {
  labels <- input_labels(name, ctx)
  value <- step_input(ctx, input_key("input", labels))
  if (is.null(ctx$elapsed)) {
    return(value)
  }
  slope <- step_input(ctx, input_key("slope", labels))
  derive(ctx, quote(x + vanishing_product(slope, elapsed)), x = value, slope = slope, elapsed = ctx$elapsed)
}

read_input_lag <- function(ctx, name, k) {
  check_count(k, "k", limits$states)
  step_input(ctx, input_key(paste0("prev", as.integer(k)), input_labels(name, ctx)))
}

# The values of inputs by label, as a list with a vector for each name.
grouped_inputs <- function(values) {
  variables <- variable_name(as.character(names(values)))
  split(as.double(values), factor(variables, unique(variables)))
}

# The keys of the inputs that some block tests with `is.na()`, and so may always be missing.
tested_inputs <- function(contexts) {
  keys <- lapply(contexts, function(ctx) {
    nodes <- graph_nodes(ctx$graph, as.integer(ctx$tested))
    ctx$step_inputs[nodes$tag[nodes$op == "step_input"] + 1L]
  })
  grep(input_key_pattern, unlist(keys), value = TRUE)
}

# The observed elements that read a step input of `observe`. NULL if it has other readers too.
observations_reading <- function(compiled, key) {
  labels <- compiled$observed$label
  terms <- compiled$stages$terms
  if (is.null(terms)) {
    return(labels)
  }
  tag <- match(key, compiled$step_inputs$observe) - 1L
  node <- graph_add(terms$graph, "step_input", list(), tag)
  score <- compiled$stages$score
  if (!any(depends_on(score$graph, score$outputs[-1L], node))) {
    labels[depends_on(terms$graph, terms$outputs, node)]
  }
}
