elapsed_seconds <- function() proc.time()[["elapsed"]]

# A bar that costs nothing until a run has proved long. cli decides whether to show it.
new_progress <- function(purpose) {
  id <- NULL
  started <- elapsed_seconds()
  owner <- environment()
  titles <- c(filter = "Filtering", predict = "Predicting", fit = "Fitting", sample = "Sampling")
  title <- if (purpose %in% names(titles)) titles[[purpose]] else "Simulating"
  list(
    update = function(share) {
      if (is.null(id) && elapsed_seconds() - started > 0.25) {
        id <<- cli::cli_progress_bar(title, total = 1000L, .auto_close = FALSE, .envir = owner)
      }
      if (!is.null(id)) cli::cli_progress_update(set = min(floor(1000 * share), 999), id = id, .envir = owner)
    },
    close = function() if (!is.null(id)) cli::cli_progress_done(id)
  )
}
