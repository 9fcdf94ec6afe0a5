#' The weighted cloud of a particle filter
#'
#' @param fit The result of a filter that has particles, trajectories, ensemble members or a grid; or of
#'   [smooth_states()] with `keep = "particles"`; or a [controller()].
#' @param times Vector of the data's times, or `NULL` for all that the fit kept: every time with
#'   `keep = "particles"`, and otherwise the last.
#' @returns A tibble with a row for each particle at each time: any `by` column, `time`, each state
#'   and reported variable, and `.weight`, which sums to 1 at each time. For a smoother,
#'   `.trajectory` joins the rows of each sampled path.
#' @export
#' @examples
#' particles(particle_filter(example_model("nile"), Nile, seed = 1))
particles <- function(fit, times = NULL) {
  if (inherits(fit, "reckon_controller")) fit <- latest_fit(fit, "fit")
  smoothed <- inherits(fit, "reckon_smoother")
  fit <- open_saved(fit, if (smoothed) "reckon_estimates" else "reckon_filter")
  if (smoothed && fit$settings$keep != "particles") {
    stop_reckon(
      "method", "This smoother kept no trajectories. Smooth a `particle_filter()` with `keep = \"particles\"`."
    )
  }
  if (identical(fit$settings$method, "kalman") && !smoothed) fit <- as_sampled_fit(fit)
  kept <- lapply(fit$series, kept_clouds, columns = fit$columns, n = fit$settings$n)
  if (!is.null(times)) kept <- clouds_at(kept, as_timestamps(fit$clock, rows_at(times)$time, "`times`"), fit)
  labels <- c(fit$columns$label, ".weight")
  shown <- stats::setNames(seq_along(labels), labels)[c(is_shown(fit$columns), TRUE)]
  columns <- lapply(shown, function(j) unlist(lapply(kept, function(x) c(x$clouds[, j, ])), use.names = FALSE))
  if (smoothed) columns$.trajectory <- rep_len(seq_len(fit$settings$n), length(columns$.weight))
  timestamps <- lapply(kept, function(x) rep(x$timestamps, each = nrow(x$clouds)))
  time_table(fit, 1L, columns, timestamps)
}

kept_clouds <- function(series, columns, n) {
  if (!is.null(series$history[[1L]]$clouds)) {
    return(join_chunks(lapply(series$history, `[`, c("timestamps", "clouds"))))
  }
  if (!is.null(series$grid)) {
    values <- matrix(NA_real_, length(series$grid$mass), length(columns$label) + 1L)
    values[, c(seq_len(ncol(series$grid$points)), ncol(values))] <- c(series$grid$points, series$grid$mass)
    return(list(clouds = array(values, c(dim(values), 1L)), timestamps = series$last))
  }
  if (is.null(series[["cloud"]])) {
    stop_reckon("method", "This filter has no particles. `tidy()` gives its means and spreads.")
  }
  values <- series$cloud$particles[seq_len(n), , drop = FALSE]
  if (!series$stepped) values[, columns$role == "step report"] <- NA
  list(clouds = array(c(values, cloud_weights(series$cloud, n)), c(dim(values) + 0:1, 1L)), timestamps = series$last)
}

clouds_at <- function(kept, wanted, fit) {
  absent <- rowSums(same_timestamps(wanted, unique(unlist(lapply(kept, `[[`, "timestamps"))))) == 0
  if (any(absent)) {
    stop_reckon(
      "argument", sprintf("The fit has no cloud at time %s.", show_times(fit$clock, wanted[absent][1L])),
      if (fit$settings$keep != "particles") "To keep every time's, filter with `keep = \"particles\"`."
    )
  }
  lapply(kept, function(x) {
    chosen <- rowSums(same_timestamps(x$timestamps, wanted)) > 0
    list(clouds = x$clouds[, , chosen, drop = FALSE], timestamps = x$timestamps[chosen])
  })
}
