# The block filter against exact answers, and beside spatPomp's bpfilter(). Name any of the parts to run only those, as
# in `Rscript spatial.R ring towns`.

source("common.R")
source("spatial-studies.R")
describe_machine("spatPomp")
options(cli.progress_show_after = Inf)

block_filter <- function(study, ..., threads = 1L) {
  settings <- list(method = "block", threads = threads, ...)
  suppressWarnings(do.call(particle_filter, c(study, settings)), classes = "reckon_warning")
}

block_loglik <- function(study, ...) logLik(block_filter(study, keep = "loglik", ...))

# Each run's log-likelihood and processor time, by who ran it. They take turns.
take_turns <- function(runs, repeats) {
  rows <- lapply(rep(names(runs), repeats), function(who) {
    time <- system.time(loglik <- runs[[who]]())
    data.frame(who, loglik = as.double(loglik), seconds = time[["user.self"]] + time[["sys.self"]])
  })
  split(do.call(rbind, rows), factor(rep(names(runs), repeats), names(runs)))
}

# The first filter is the peer. Both run the same algorithm, so they have the same spread.
beside_peer <- function(runs, repeats) {
  results <- take_turns(runs, repeats)
  logliks <- lapply(results, `[[`, "loglik")
  means <- vapply(logliks, mean, 0)
  spread <- sqrt(mean(vapply(logliks, stats::var, 0)))
  seconds <- vapply(results, function(result) stats::median(result$seconds), 0)
  data.frame(
    filter = names(runs), loglik = sprintf("%.1f", means), se = spread / sqrt(repeats),
    z = (means - means[[1L]]) / (spread * sqrt(2 / repeats)), seconds, speed = seconds[[1L]] / seconds
  )
}

# nolint start: object_usage_linter. The studies are in spatial-studies.R.
ring_part <- function() {
  rows <- lapply(c(20L, 50L, 200L), function(units) {
    study <- ring_study(units)
    exact <- do.call(gaussian_filter, study)
    do.call(rbind, lapply(1:2, function(blocks) {
      fit <- block_filter(study, n = 10000L, blocks = blocks, seed = 1)
      errors <- abs(tidy(fit)$mean - tidy(exact)$mean) / tidy(exact)$sd
      data.frame(
        units, blocks, rms = sqrt(mean(errors^2)), under_0.2 = mean(errors < 0.2), worst = max(errors),
        loglik_per_datum = c(logLik(fit) - logLik(exact)) / nobs(fit)
      )
    }))
  })
  show_table("Errors on a ring against the Kalman filter, of the means in posterior sds", do.call(rbind, rows))
}

errors_part <- function() {
  rings <- data.frame(
    own = c(0.5, 0.5, 0.5, 0.2, 0.9), coupling = c(0, 0.2, 0.2, 0.38, 0.04), sd_y = c(1, 1, 1, 3, 4),
    blocks = c(1L, 1L, 2L, 1L, 1L)
  )
  rings$ratio <- vapply(split(rings, seq_len(nrow(rings))), FUN.VALUE = 0, function(ring) {
    study <- ring_study(20L, 30L, ring$own, ring$coupling, ring$sd_y)
    logliks <- lapply(1:300, function(seed) block_loglik(study, blocks = ring$blocks, seed = seed))
    mean(vapply(logliks, attr, 0, "mcse")) / stats::sd(unlist(logliks))
  })
  show_table("The log-likelihood's mean mcse over its sd between 300 seeds", rings)
}

brownian_part <- function() {
  set.seed(1)
  peer <- spatPomp::bm(U = 40, N = 20)
  study <- brownian_study(peer)
  exact <- c(logLik(do.call(gaussian_filter, study)))
  cat("\nExact log-likelihood of bm():", exact, "and the peer's", spatPomp::bm_kalman_logLik(peer), "\n")
  for (size in c(2L, 4L)) {
    blocks <- unname(split(1:40, (0:39) %/% size))
    table <- beside_peer(repeats = 10L, list(
      bpfilter = function() pomp::logLik(spatPomp::bpfilter(peer, Np = 2000, block_list = blocks)),
      reckon = function() block_loglik(study, n = 2000L, blocks = blocks)
    ))
    show_table(sprintf("Blocks of %d", size), cbind(table, error = as.double(table$loglik) - exact))
  }
}

towns_part <- function() {
  set.seed(1)
  peer <- towns_peer(until = 1952)
  study <- towns_study(peer)
  run <- function() block_loglik(study, n = 1000L)
  # The first call translates the model, as the peer has compiled its own.
  run()
  bpfilter <- function() pomp::logLik(spatPomp::bpfilter(peer, Np = 1000, block_size = 1))
  runs <- c(list(bpfilter = bpfilter), on_each_path(run))
  show_table("Measles in 20 towns, 1950 and 1951, with 1,000 particles", beside_peer(runs, 10L))
  on_threads <- function(threads) function() block_loglik(study, n = 4000L, threads = threads)
  times <- race(list(one = on_threads(1L), two = on_threads(2L)), repeats = 3L)
  cat("Two threads over one, with 4,000 particles:", signif(times[["one"]] / times[["two"]], 2L), "\n")
}
# nolint end

parts <- list(ring = ring_part, errors = errors_part, brownian = brownian_part, towns = towns_part)
chosen <- commandArgs(trailingOnly = TRUE)
for (part in if (length(chosen) > 0L) parts[match.arg(chosen, names(parts), several.ok = TRUE)] else parts) part()
