# A specification says what one call asks of the engine: everything that its series share.
#
# It holds pointers to graphs, so it is never saved or sent to a worker, which makes its own.

# Each field, with its type. Those after `request` are NULL unless a method sets them.
spec_fields <- c(
  model = "list",
  params = "list",
  inputs = "list", # a table of inputs on their own clock
  supplied = "character", # the inputs that this call gave
  given_series = "character", # those that this call's `params` named, and that its rows must have
  settings = "list", # the user's, over `default_settings`
  purpose = "character", # keys the random streams, so a simulation and a filter never share their numbers
  filters = "logical", # it reads data
  scores = "logical", # it weighs particles by the data, where others draw the observed variables
  merge_ties = "logical", # rows at one time are measurements of one state
  compiled = "list", # the form of the model that runs
  columns = "list", # of its cloud
  data_rows = "integer", # which of a row's step inputs are the observed values
  request = "list", # for the engine: the `kind` of filter, the model and the settings
  method = "list", # its row of the method table
  replicates = "list", # the plan of any smaller runs that give the errors
  twisted = "list", # the `request` and `replicates` of a further pass, which gives the log-likelihood
  reruns = "logical", # it needs all the rows at each update
  gaussian = "character", # the blocks that are translated as a Gaussian filter sees them
  nan_hint = "character", # advice for when the model gives NaN
  may_take_blocks = "logical", # its warnings may advise the block filter, which other verbs refuse
  extra_bytes = "double", # for each particle, beyond the bootstrap filter's
  loss = "list" # a stage, for control
)

default_settings <- list(
  n = 1L, seed = 0, resample = "systematic", threshold = 0, level = 0.95, keep = "summary", merge_ties = TRUE
)

# With no method it runs the model forward, by the bootstrap filter if the purpose is "filter".
new_spec <- function(model, params, purpose, settings, threads) {
  settings <- replace(default_settings, names(settings), settings)
  filters <- purpose == "filter"
  request <- list(
    kind = "particle",
    path = vector_path(),
    threads = check_threads(threads),
    n = settings$n,
    level = settings$level,
    resample = settings$resample,
    threshold = settings$threshold,
    parts = list(),
    follows_families = TRUE,
    keep_clouds = settings$keep == "particles",
    keep_state = filters
  )
  spec <- with_fields(
    list(),
    model = model, params = params, settings = settings, purpose = purpose, filters = filters,
    merge_ties = settings$merge_ties, request = request
  )
  compiled <- compile_model(model, params)
  if (differs_by_series(params)) check_series_structure(params, compiled)
  if (filters) compiled <- with_silenced_states(compiled, params)
  with_compiled(spec, compiled, scores = filters)
}

# The one way to change a specification.
with_fields <- function(spec, ...) {
  values <- list(...)
  for (name in names(values)) {
    value <- values[[name]]
    if (!name %in% names(spec_fields) || !typeof(value) %in% c("NULL", spec_fields[[name]])) {
      stop_reckon("state", sprintf("A saved model or fit is damaged: its `%s` is of the wrong type.", name))
    }
    spec[[name]] <- value
  }
  spec
}

with_request <- function(spec, ...) {
  values <- list(...)
  spec$request[names(values)] <- values
  spec
}

# Makes another form of the model the one that runs.
with_compiled <- function(spec, compiled, scores = spec$scores) {
  columns <- cloud_columns(compiled, scores, spec$filters)
  data_keys <- sprintf("data:%s", compiled$observed$label)
  summarises <- spec$settings$keep != "loglik" && spec$purpose != "simulate"
  spec <- with_fields(
    spec,
    compiled = compiled, scores = scores, columns = columns,
    data_rows = match(data_keys, compiled$step_inputs$observe)
  )
  with_request(
    spec,
    model = model_request(compiled, spec$params, scores),
    variables = if (summarises) shown_variables(spec),
    has_static_states = !isFALSE(compiled$has_static_states)
  )
}

# The model's own columns, then any draws of the observed variables.
cloud_columns <- function(compiled, scores, filters = FALSE) {
  own <- compiled$columns
  is_drawn <- compiled$observed$drawable & !scores
  drawn <- lapply(compiled$observed, `[`, is_drawn)
  drawn$role <- rep(if (filters) "forecast" else "observed", sum(is_drawn))
  Map(c, own, drawn[names(own)])
}

# A model as the engine reads it. Its columns count from 0.
model_request <- function(compiled, params, scores) {
  columns <- cloud_columns(compiled, scores)
  own <- seq_along(compiled$columns$label)
  drawn <- setdiff(seq_along(columns$label), own)
  stages <- compiled$stages
  list(
    columns = length(columns$label),
    carried = compiled$carried,
    angles = columns$angle,
    written = c(compiled$rewritten, drawn) - 1L,
    scores = scores,
    parameters = parameter_vector(params),
    init = stages$init,
    step = stages$step,
    observe = if (scores) stages$score else stages$draw
  )
}

is_shown <- function(columns) !columns$role %in% c("lag", "forecast", "moment", "unshown")

summary_fields <- c("mean", "sd", "mcse", "lower", "median", "upper")

# What is summarised: each shown column, or each level of a categorical one.
summary_variables <- function(columns) {
  shown <- which(is_shown(columns))
  copies <- pmax(columns$levels[shown], 1L)
  column <- rep(shown, copies)
  is_category <- columns$levels[column] > 0L
  level <- sequence(copies) * is_category
  label <- columns$label[column]
  list(
    column = column - 1L,
    level = level,
    angle = columns$angle[column],
    role = columns$role[column],
    label = ifelse(is_category, paste0(label, "=", level), label)
  )
}

# The same for a specification, with the columns of any `moments` that each particle holds.
shown_variables <- function(spec) {
  variables <- summary_variables(spec$columns)
  variables$moments <- spec$compiled$moments[variables$column + 1L, , drop = FALSE]
  variables
}

# The data that count, with a row for each observed element and a column for each row of a schedule.
scored_data <- function(spec, schedule) {
  step_inputs <- schedule$rows
  data <- step_inputs
  if (!identical(spec$data_rows, seq_len(nrow(data)))) data <- data[spec$data_rows, , drop = FALSE]
  for (wait in spec$compiled$waits) {
    age_rows <- match(wait$ages, spec$compiled$step_inputs$observe)
    too_young <- step_inputs[age_rows, , drop = FALSE] < wait$rows
    data[wait$observed, colSums(too_young) > 0] <- NA
  }
  data
}

# `times` has the number of each series'.
check_spec_memory <- function(spec, times, particles = spec$request$n) {
  request <- spec$request
  columns <- request$model$columns
  particles <- as.double(particles)
  all_times <- sum(as.double(times))
  working <- particles * (16 * columns + 70 + (spec$extra_bytes %||% 0))
  last_clouds <- if (spec$filters) particles * length(times) * (16 * columns + 32) else 0
  size_name <- if (spec$purpose == "simulate") "nsim" else "n"
  check_memory(working + last_clouds, sprintf("Lower `%s`.", size_name))
  if (request$keep_clouds) {
    advice <- if (spec$scores) "set `keep = \"summary\"`" else "use fewer times"
    all_clouds <- 16 * particles * all_times * (columns + 2)
    check_memory(working + last_clouds + all_clouds, sprintf("Lower `%s`, or %s.", size_name, advice))
  }
  summaries <- 96 * all_times * length(request$variables$label)
  check_memory(summaries, "Use fewer rows at once, or set `keep = \"loglik\"`.")
}
