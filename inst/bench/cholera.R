# The default fit of 18 parameters to the cholera deaths in Dacca, from starts that are drawn from a wide box. Each
# argument is the seed of one start. The published maximum is -3748.6 (King, Ionides, Pascual and Bouma 2008). A start
# takes about five minutes of processor time. Each keeps a checkpoint in the folder RECKON_BENCH_BUILD, if that is set,
# so a run that is stopped goes on from there.

source("common.R")
source("studies.R")
describe_machine()

study <- cholera_study()
positive <- c(0, Inf)
free <- list(
  gamma = positive, eps = positive, deltaI = positive, sd_beta = positive, tau = positive,
  beta_trend = NULL, log_beta = NULL, log_omega = NULL
)

far_start <- function(seed) {
  set.seed(seed)
  list(
    gamma = stats::runif(1L, 10, 40),
    eps = stats::runif(1L, 0.2, 30),
    deltaI = stats::runif(1L, 0.03, 0.6),
    sd_beta = stats::runif(1L, 1, 5),
    tau = stats::runif(1L, 0.1, 0.5),
    beta_trend = stats::runif(1L, -0.01, 0),
    log_beta = c(-4, 0, -4, 0, 0, 0) + stats::runif(6L, 0, 8),
    log_omega = stats::runif(6L, -10, 0)
  )
}

on_study <- function(verb, ...) {
  verb(study$model, study$data, ..., inputs = study$inputs, interpolate = study$interpolate)
}

long_filter <- function(params, n) {
  filtered <- suppressWarnings(on_study(particle_filter, n, "bootstrap", params = params, keep = "loglik", seed = 1))
  stats::logLik(filtered)
}

fit_from <- function(seed) {
  start <- far_start(seed)
  checkpoint <- file.path(Sys.getenv("RECKON_BENCH_BUILD", tempdir()), sprintf("cholera-%d.rds", seed))
  time <- system.time(fit <- on_study(fit_mle, free, params = start, checkpoint = checkpoint, seed = seed))
  print(tidy(fit), n = Inf)
  score <- long_filter(fit$params, 50000L)
  data.frame(
    seed = seed,
    method = glance(fit)$method,
    at_start = sprintf("%.1f", long_filter(start, 1000L)),
    loglik = sprintf("%.2f", score),
    mcse = attr(score, "mcse"),
    processor_minutes = time[["user.self"]] / 60
  )
}

seeds <- as.integer(commandArgs(TRUE))
if (length(seeds) == 0L) seeds <- 1:3
fits <- do.call(rbind, lapply(seeds, fit_from))
show_table(sprintf("Cholera from far starts: a median of %.2f", stats::median(as.double(fits$loglik))), fits)
