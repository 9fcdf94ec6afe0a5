# Which particle method to pick: the log-likelihood's variance times the run time, over the bootstrap's.

source("common.R")
describe_machine("bssm")
options(reckon.threads = 1L)

# Each run gives a log-likelihood. They take turns, so a busy moment slows all alike.
compare <- function(runs, seeds = 1:200) {
  results <- sapply(simplify = "array", seeds, function(seed) {
    sapply(runs, function(run) {
      taken <- seconds(function() loglik <<- run(seed))
      c(loglik, taken)
    })
  })
  sd <- apply(results[1L, , ], 1L, stats::sd)
  ms <- 1000 * apply(results[2L, , ], 1L, stats::median)
  data.frame(method = names(runs), mean = rowMeans(results[1L, , ]), sd, ms, gain = sd[1L]^2 * ms[1L] / (sd^2 * ms))
}
loglik <- NULL

variants <- c(
  lapply(stats::setNames(nm = setdiff(reckon:::particle_methods, "conjugate")), function(method) list(method = method)),
  list(quasi = list(quasi = TRUE), rescue = list(rescue = TRUE))
)
growth <- example_model("growth")
cases <- list(
  DAX = list(example_model("volatility"), dax_returns()), Nile = list(example_model("nile"), Nile),
  growth = list(growth, simulate(growth, times = 1:100, seed = 1)$y)
)
for (name in names(cases)) {
  runs <- lapply(variants[name == "Nile" | names(variants) != "rao_blackwell"], function(variant) {
    function(seed) {
      c(logLik(do.call(particle_filter, c(cases[[name]], variant, n = 1024, keep = "loglik", seed = seed))))
    }
  })
  show_table(paste(name, "with 1,024 particles"), compare(runs, if (name == "DAX") 1:60 else 1:200))
}

peer <- bssm::svm(
  dax_returns(), mu = bssm::normal(-0.25, 0, 1), rho = bssm::uniform(0.96, -1, 1), sd_ar = bssm::halfnormal(0.2, 1)
)
show_table("DAX with 100 particles", compare(list(
  `bssm psi` = function(seed) c(logLik(peer, particles = 100, method = "psi", seed = seed)),
  twisted = function(seed) {
    c(logLik(particle_filter(cases$DAX[[1L]], cases$DAX[[2L]], 100, "twisted", keep = "loglik", seed = seed)))
  }
)))
