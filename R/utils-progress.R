# Progress bars.

elapsed_seconds <- function() {
  proc.time()[["elapsed"]]
}

seconds_before_bar <- 0.25
bar_steps <- 1000L

# A bar that costs nothing until a run has proved long. cli decides whether to show it.
new_progress <- function(purpose) {
  title <- switch(purpose,
    filter = "Filtering",
    predict = "Predicting",
    fit = "Fitting",
    survey = "Finding the modes",
    sample = "Sampling",
    "Simulating"
  )
  id <- NULL
  show_at <- elapsed_seconds() + seconds_before_bar
  owner <- environment()
  update <- function(share) {
    if (is.null(id)) {
      if (elapsed_seconds() < show_at) {
        return(invisible())
      }
      id <<- cli::cli_progress_bar(title, total = bar_steps, .auto_close = FALSE, .envir = owner)
    }
    # A full bar would close itself.
    step <- min(floor(bar_steps * share), bar_steps - 1L)
    cli::cli_progress_update(set = step, id = id, .envir = owner)
  }
  close <- function() {
    if (!is.null(id)) cli::cli_progress_done(id)
  }
  list(update = update, close = close)
}
