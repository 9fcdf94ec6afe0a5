# The time from a large model's text to its first simulation. It needs no peer.

source("common.R")

forms <- list(
  `a loop over a vector` = function(size) {
    state_space(
      x ~ normal(numeric(size), 1), for (i in 2:size) x[i] ~ normal(0.9 * x[i] + 0.1 * sin(x[i - 1]), 0.1),
      for (i in 1:size) y[i] ~ normal(x[i], 1),
      params = list(size = size)
    )
  },
  `a line for each state` = function(size) {
    lines <- function(text) str2expression(sprintf(text, seq_len(size)))
    state_space(
      lines("x%d ~ normal(0, 1)"), lines("x%1$d ~ normal(0.9 * x%1$d + 0.1 * sin(x1), 0.1)"),
      lines("y%1$d ~ poisson(exp(x%1$d))")
    )
  },
  `a dense transition matrix` = function(size) {
    state_space(
      x ~ normal(numeric(!!size), 1), x ~ normal(A %*% x, 0.1), y ~ normal(x, 1),
      params = list(A = matrix(1 / size, size, size))
    )
  }
)

time_to_run <- function(form, size) seconds(function() simulate(form(size), times = 1:2))
invisible(lapply(forms, time_to_run, size = 5L))
sizes <- c(`200 states` = 200L, `400 states` = 400L, `800 states` = 800L)
show_table("Seconds until ready", data.frame(
  form = names(forms), lapply(sizes, function(size) vapply(forms, time_to_run, 0, size = size)),
  check.names = FALSE
))
