# The file in which a long fit keeps its work.

# `identity` says what the fit is. Gives the `seed`, the file's `path`, and the state that is `saved` there, if any,
# with the `choice` that the fit made before it began.
open_checkpoint <- function(path, identity, seed) {
  if (is.null(path)) {
    return(list(seed = check_seed(seed)))
  }
  check_checkpoint_path(path)
  checkpoint <- list(path = path, identity = identity)
  if (!file.exists(path)) {
    checkpoint$seed <- check_seed(seed)
    return(checkpoint)
  }
  saved <- read_checkpoint(path)
  check_same_fit(saved, checkpoint, seed)
  checkpoint$seed <- saved$seed
  checkpoint$saved <- saved$state
  checkpoint$choice <- saved$choice
  checkpoint
}

check_checkpoint_path <- function(path) {
  in_folder <- rlang::is_string(path) && dir.exists(dirname(path))
  if (!in_folder || dir.exists(path)) {
    stop_argument("checkpoint", "the name of a file in a folder that exists", path)
  }
}

read_checkpoint <- function(path) {
  unreadable <- function(condition) NULL
  saved <- tryCatch(readRDS(path), error = unreadable, warning = unreadable)
  if (!inherits(saved, "reckon_checkpoint")) {
    stop_reckon("checkpoint", sprintf("%s is not a checkpoint. Name another file.", quoted(path)))
  }
  open_saved(saved, "reckon_checkpoint", "checkpoint")
}

check_same_fit <- function(saved, checkpoint, seed) {
  parts <- names(checkpoint$identity)
  same <- mapply(identical, checkpoint$identity, saved$identity[parts])
  differing <- parts[!same]
  if (!is.null(seed) && check_seed(seed) != saved$seed) {
    differing <- c(differing, "seed")
  }
  if (length(differing) > 0L) {
    stop_other_fit(checkpoint$path, differing)
  }
}

stop_other_fit <- function(path, differing) {
  stop_reckon("checkpoint", sprintf(
    "%s was made for a fit that differs in its %s. Name another file, or delete it.",
    quoted(path), listing(differing)
  ))
}

write_checkpoint <- function(checkpoint, state) {
  path <- checkpoint$path
  if (is.null(path)) {
    return(invisible())
  }
  content <- list(
    format_version = format_version,
    identity = checkpoint$identity,
    seed = checkpoint$seed,
    choice = checkpoint$choice,
    state = state
  )
  class(content) <- "reckon_checkpoint"
  failure <- tryCatch(replace_file(path, content), error = conditionMessage, warning = conditionMessage)
  if (!is.null(failure)) {
    warn_reckon("checkpoint", sprintf("The checkpoint %s was not written: %s.", quoted(path), failure))
  }
}

# A rename within a folder is atomic, so a kill leaves the old file or the new one. Gives NULL, or why it failed.
replace_file <- function(path, content) {
  partial <- paste0(path, ".partial")
  on.exit(unlink(partial))
  saveRDS(content, partial, compress = FALSE)
  if (!file.rename(partial, path)) "it could not be replaced"
}
