# Runs a long job in rounds, between which it can be saved or given up. What a round does must not depend on
# when it ends.

round_seconds <- function() getOption("reckon.round_seconds") %||% if (plan_workers() > 0L) 2 else 0.5

# `identity` says what the job is. Gives the file's `path` and any `saved` state with its `seed`.
open_checkpoint <- function(path, identity, seed) {
  if (is.null(path)) {
    return(list(seed = check_seed(seed)))
  }
  if (!rlang::is_string(path) || !dir.exists(dirname(path)) || dir.exists(path)) {
    stop_argument("checkpoint", "the name of a file in a folder that exists", path)
  }
  checkpoint <- list(path = path, identity = identity)
  if (!file.exists(path)) {
    return(c(checkpoint, list(seed = check_seed(seed))))
  }
  saved <- tryCatch(readRDS(path), error = function(error) NULL, warning = function(warning) NULL)
  if (!inherits(saved, "reckon_checkpoint")) {
    stop_reckon("checkpoint", sprintf("%s is not a checkpoint. Name another file.", quoted(path)))
  }
  saved <- open_saved(saved, "reckon_checkpoint", "checkpoint")
  differs <- c(
    names(identity)[!mapply(identical, identity, saved$identity[names(identity)])],
    if (!is.null(seed) && check_seed(seed) != saved$seed) "seed"
  )
  if (length(differs) > 0L) {
    stop_reckon("checkpoint", sprintf(
      "%s was made for a fit that differs in its %s. Name another file, or delete it.", quoted(path), listing(differs)
    ))
  }
  c(checkpoint, list(seed = saved$seed, saved = saved$state))
}

# A rename within a folder is atomic, so a kill leaves the old file or the new one.
write_checkpoint <- function(checkpoint, state) {
  if (is.null(checkpoint$path)) {
    return(invisible())
  }
  content <- list(
    format_version = format_version, identity = checkpoint$identity, seed = checkpoint$seed, state = state
  )
  partial <- paste0(checkpoint$path, ".partial")
  on.exit(unlink(partial))
  failure <- tryCatch(
    {
      saveRDS(structure(content, class = "reckon_checkpoint"), partial, compress = FALSE)
      if (!file.rename(partial, checkpoint$path)) "it could not be replaced"
    },
    error = conditionMessage, warning = conditionMessage
  )
  if (!is.null(failure)) {
    warn_reckon("checkpoint", sprintf("The checkpoint %s was not written: %s.", quoted(checkpoint$path), failure))
  }
}

# `advance(state)` gives a later state, and `share(state)` how much is done: 1 at the end.
run_rounds <- function(state, advance, share, checkpoint = NULL) {
  bar <- new_progress("fit")
  on.exit(bar$close())
  written <- -Inf
  tryCatch(
    while (share(state) < 1) {
      state <- advance(state)
      if (elapsed_seconds() - written >= round_seconds() || share(state) >= 1) {
        write_checkpoint(checkpoint, state)
        written <- elapsed_seconds()
      }
      bar$update(share(state))
    },
    interrupt = function(interrupt) {
      write_checkpoint(checkpoint, state)
      warn_reckon(
        "interrupted",
        sprintf("The fit was interrupted with %.0f%% done, and this is the work so far.", 100 * share(state))
      )
    }
  )
  state
}

# For units such as chains, each of which is at its `step` of so many `steps`. `stepper(shared, threads)` gives the
# function that takes a unit one step on.
run_units <- function(units, stepper, shared, threads, checkpoint = NULL) {
  run_rounds(checkpoint$saved %||% units, checkpoint = checkpoint, share = units_share, advance = function(units) {
    open <- which(pluck(units, "step", 0) < pluck(units, "steps", 0))
    seconds <- round_seconds() * min(max(plan_workers(), 1L) / length(open), 1)
    replace(
      units, open,
      map_tasks(units[open], advance_unit, list(stepper = stepper, shared = shared, seconds = seconds), threads)
    )
  })
}

units_share <- function(units) sum(pluck(units, "step", 0)) / sum(pluck(units, "steps", 0))

advance_unit <- function(unit, task, threads) {
  take_steps <- task$stepper(task$shared, threads)
  deadline <- elapsed_seconds() + task$seconds
  repeat {
    unit <- take_steps(unit, deadline)
    if (unit$step >= unit$steps || elapsed_seconds() >= deadline) {
      return(unit)
    }
  }
}
