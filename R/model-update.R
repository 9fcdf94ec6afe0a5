#' Change a model
#'
#' Gives the model with any of the arguments of [state_space()] or [callback_model()] changed, so that one text serves
#' as exact events, a fast approximation and a differential equation.
#'
#' @param object A `reckon_model`.
#' @param ... Named arguments of the function that made it. `NULL` restores a default. `params` need hold only those
#'   that change or are new. A new `step` takes the place of a `flow`, and the reverse.
#'
#' @returns A `reckon_model`.
#' @export
#' @examples
#' events <- state_space(
#'   init = x <- 0,
#'   flow = {
#'     jump(arrival, x = 1)
#'     jump(death * x, x = -1)
#'   },
#'   params = list(arrival = 10, death = 0.5)
#' )
#' simulate(events, seed = 1, times = 0:3)
#' simulate(update(events, jumps = "mean", params = list(death = 1)), times = 0:3)
update.reckon_model <- function(object, ...) {
  model <- open_saved(object, "reckon_model")
  written <- as_written(rlang::enquos(..., .ignore_empty = "all"))
  is_callback <- inherits(model, "reckon_callback_model")
  maker <- if (is_callback) callback_model else state_space
  check_changes(rlang::names2(written), setdiff(names(formals(maker)), "..."))
  is_block <- !is_callback & names(written) %in% block_names
  changes <- lapply(written[!is_block], rlang::eval_tidy)

  arguments <- model_arguments(model)
  arguments[names(changes)] <- changes
  given <- check_params(changes$params)
  is_known <- names(given) %in% names(model$params)
  arguments$params <- c(override_shared_params(model$params, given[is_known]), given[!is_known])
  if (is_callback) {
    return(updated_callbacks(model, arguments, names(changes)))
  }
  written <- written[is_block]
  blocks <- model$blocks
  new_blocks <- Map(capture_block, written, names(written))
  if (any(lengths(new_blocks[c("step", "flow")]) > 0L)) {
    blocks[c("step", "flow")] <- list(NULL)
  }
  blocks[names(new_blocks)] <- new_blocks
  if (is.null(blocks$flow)) {
    arguments[setdiff(names(solver_settings), names(changes))] <- NULL
  }
  functions <- model$functions
  captured <- capture_block_functions(new_blocks, written, arguments$params, parent.frame())
  functions[names(captured)] <- captured
  check_params_read(names(given)[!is_known], blocks, functions, model$params)
  new_model(blocks, functions, arguments)
}

check_changes <- function(names, known) {
  if (length(names) == 0L || !all(nzchar(names))) {
    stop_reckon(
      "method",
      "`update()` of a model takes its arguments by name, such as `params` or `dt`.",
      "To add data, update the result of a filter."
    )
  }
  unknown <- setdiff(names, known)
  if (length(unknown) > 0L) {
    stop_reckon("argument", sprintf("A model has no argument `%s`.", unknown[1L]), suggest_name(unknown[1L], known))
  }
  if (anyDuplicated(names)) {
    stop_reckon("argument", sprintf("`%s` is given twice.", names[duplicated(names)][1L]))
  }
}

# The settings that would make this model again.
model_arguments <- function(model) {
  fields <- c("params", "inputs", "dt", "t0", "reset", "report", names(solver_settings))
  arguments <- unclass(model)[intersect(fields, names(model))]
  if (identical(arguments$dt, Inf)) arguments$dt <- NULL
  if (all(is.na(model$reset))) arguments$reset <- names(model$reset)
  arguments
}

updated_callbacks <- function(model, arguments, changed) {
  kept <- c(model$callbacks, list(observed = if (length(model$observed) > 0L) model$observed else "y"))
  if (!"init" %in% changed) kept$states <- model$states
  do.call(callback_model, c(arguments, kept[!names(kept) %in% changed]))
}

# A new parameter that nothing reads is a misspelt old one.
check_params_read <- function(added, blocks, functions, known) {
  code <- c(blocks, lapply(functions, `[[`, "body"))
  unread <- setdiff(added, unlist(lapply(code, all.names)))
  if (length(unread) > 0L) {
    stop_reckon(
      "argument",
      sprintf("`params` has `%s`, which is not a parameter of the model.", unread[1L]),
      suggest_name(unread[1L], names(known))
    )
  }
}
