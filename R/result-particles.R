#' The weighted cloud of a particle filter
#'
#' @param fit The result of a filter that has particles, trajectories or ensemble members.
#' @param time Vector of the data's times, or `NULL` for all that the fit kept: every time with
#'   `keep = "particles"`, and otherwise the last.
#' @returns A tibble with a row for each particle at each time: any `by` column, `time`, each state
#'   and reported variable, and `.weight`, which sums to 1 at each time.
#' @export
#' @examples
#' particles(particle_filter(example_model("nile"), Nile, seed = 1))
particles <- function(fit, time = NULL) {
  check_fit(fit)
  kept <- lapply(fit$series, kept_clouds, columns = fit$columns, n = fit$settings$n)
  if (!is.null(time)) kept <- clouds_at(kept, as_instants(fit$clock, rows_at(time, "time")$time, "`time`"), fit)
  labels <- c(fit$columns$label, ".weight")
  shown <- stats::setNames(seq_along(labels), labels)[c(is_shown(fit$columns), TRUE)]
  columns <- lapply(shown, function(j) unlist(lapply(kept, function(x) c(x$clouds[, j, ])), use.names = FALSE))
  by_visit(fit, fit$settings$n, columns, lapply(kept, `[[`, "instants"))
}

kept_clouds <- function(series, columns, n) {
  if (!is.null(series[["clouds"]])) {
    return(series[c("clouds", "instants")])
  }
  if (is.null(series[["cloud"]])) {
    stop_reckon("method", "This filter has no particles. `tidy()` gives its means and spreads.")
  }
  values <- series$cloud$particles[seq_len(n), , drop = FALSE]
  if (!series$stepped) values[, columns$role == "step report"] <- NA
  log_weights <- series$cloud$log_weights %||% numeric(nrow(values))
  weights <- exp(log_weights - max(log_weights))
  list(clouds = array(c(values, weights / sum(weights)), c(dim(values) + 0:1, 1L)), instants = series$last)
}

clouds_at <- function(kept, wanted, fit) {
  absent <- rowSums(same_instants(wanted, unique(unlist(lapply(kept, `[[`, "instants"))))) == 0
  if (any(absent)) {
    stop_reckon(
      "argument", sprintf("The fit has no cloud at time %s.", show_times(fit$clock, wanted[absent][1L])),
      if (fit$settings$keep != "particles") "To keep every time's, filter with `keep = \"particles\"`."
    )
  }
  lapply(kept, function(x) {
    chosen <- rowSums(same_instants(x$instants, wanted)) > 0
    list(clouds = x$clouds[, , chosen, drop = FALSE], instants = x$instants[chosen])
  })
}
