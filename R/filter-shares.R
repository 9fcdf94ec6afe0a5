# Shares the particles of one block filter among `future` workers. They move their shares to each time in turn, and this
# process weighs and resamples the blocks. A particle's random numbers follow from its number, so the result is the
# same as on one machine.

# Sending a cloud out and back takes about a tenth of a second and, for each value in it, as long as `per_value`
# operations. Workers are used if a time's work is several times that.
share_limits <- list(operations = 1e9, per_value = 300)

# A share is a whole number of the engine's spans; see `kBlock` in src/core/kernels.h.
span_particles <- 512L

is_worth_sharing <- function(spec, planned) {
  if (!is_block_spec(spec) || spec$request$n <= span_particles || plan_workers() < 2L) {
    return(FALSE)
  }
  steps <- mean(planned$plans[[1L]]$schedule$steps_per_time)
  each <- steps * step_operations(spec$compiled) - share_limits$per_value * spec$request$block_model$columns
  spec$request$n * each > share_limits$operations
}

# `fit` is plain data, from which a worker makes its own specification.
run_in_shares <- function(fit, spec, planned) {
  n <- spec$request$n
  run <- series_runs(spec, planned)[[1L]]
  shares <- lapply(worker_shares(ceiling(n / span_particles)), function(spans) {
    seq((spans[1L] - 1L) * span_particles + 1L, min(max(spans) * span_particles, n))
  })
  mover <- function(time, cloud) {
    own <- run_at_time(run, time)
    moved <- map_tasks(lapply(shares, cloud_share, cloud), move_share, list(fit = fit, run = own), 1L)
    for (answer in moved) {
      if (!is.null(answer$fault)) stop_engine_fault(answer$fault, spec, planned, own)
    }
    stacked_shares(lapply(moved, function(answer) answer$results[[1L]]$clouds))
  }
  run_filter(with_request(spec, mover = mover), planned)
}

# The steps and rows of one time. Each row counts as a time of its own, so that the cloud is kept after each.
run_at_time <- function(run, time) {
  schedule <- run$schedule
  before <- seq_len(time - 1L)
  steps_before <- sum(schedule$steps_per_time[before])
  rows_before <- sum(schedule$rows_per_time[before])
  steps <- steps_before + seq_len(schedule$steps_per_time[time])
  rows <- rows_before + seq_len(schedule$rows_per_time[time])
  run$schedule <- list(
    start = schedule$start,
    steps = schedule$steps[, steps, drop = FALSE],
    rows = schedule$rows[, rows, drop = FALSE],
    skipped = schedule$skipped[rows],
    steps_per_time = c(length(steps), integer(length(rows) - 1L)),
    rows_per_time = rep(1L, length(rows))
  )
  run$earlier <- list(steps = -steps_before, rows = -rows_before)
  run$saved <- NULL
  run
}

# There is no `cloud` before `init`.
cloud_share <- function(members, cloud) {
  if (!is.null(cloud)) {
    cloud$particles <- cloud$particles[members, , drop = FALSE]
    cloud <- with_families(cloud, length(members))
  }
  list(first = members[1L] - 1L, n = length(members), cloud = cloud)
}

move_share <- function(share, shared, threads) {
  spec <- filter_spec(shared$fit, NULL, NULL, threads)
  request <- with_request(
    spec,
    kind = "cloud_share", model = spec$request$block_model, first_particle = share$first, n = share$n,
    variables = NULL, threshold = 0, follows_families = FALSE, keep_clouds = TRUE, keep_state = FALSE
  )$request
  run <- c(shared$run, list(saved = list(cloud = share$cloud)))
  call_engine(spec, .Call(C_engine_filter, request, list(run), NULL))
}

# One matrix, with the particles of each share in turn.
stacked_shares <- function(clouds) do.call(rbind, lapply(clouds, function(own) matrix(own, nrow(own))))
