# The bootstrap filter beside pomp, and how its time and memory scale.

source("common.R")
describe_machine()

growth <- example_model("growth")
volatility <- example_model("volatility")
growth_data <- as.data.frame(simulate(growth, times = 1:200, seed = 1))[c("time", "y")]
dax_data <- data.frame(time = 1:200, ret = dax_returns()[101:300])

cases <- list(
  growth = list(model = growth, data = growth_data, peer = pomp_model(
    growth_data, growth, "x", "x = rnorm(0, sqrt(10));",
    "x = rnorm(x / 2 + 25 * x / (1 + x * x) + 8 * cos(1.2 * (t + 1)), sd_x);",
    "lik = dnorm(y, x * x / 20, sd_y, give_log);"
  )),
  volatility = list(model = volatility, data = dax_data, peer = volatility_peer(dax_data))
)

filter_with <- function(case, n = 1e4, threads = 1L, ...) {
  function() particle_filter(case$model, case$data, n = n, threshold = 1, threads = threads, ...)
}

against_pomp <- function(name) {
  case <- cases[[name]]
  times <- race(c(
    list(pomp = function() pomp::pfilter(case$peer, Np = 1e4)),
    loglik = on_each_path(filter_with(case, keep = "loglik")), summary = on_each_path(filter_with(case))
  ))
  loglik <- times[paste0("loglik.", vector_paths)]
  per_step <- 1e9 / (1e4 * nrow(case$data))
  data.frame(
    model = name, path = vector_paths, pomp_ns = times[["pomp"]] * per_step, ns = loglik * per_step,
    times_pomp = times[["pomp"]] / loglik,
    summaries_over_loglik = times[paste0("summary.", vector_paths)] / loglik
  )
}
show_table(
  "10,000 particles, 200 rows, one thread, resampling every row; ns per particle and row",
  do.call(rbind, lapply(names(cases), against_pomp))
)

scaling <- function(name, keep) {
  case <- cases[[name]]
  long <- case
  long$data <- transform(case$data[rep(1:200, 10L), ], time = 1:2000)
  times <- race(repeats = 7L, list(
    base = filter_with(case, keep = keep), rows = filter_with(long, keep = keep),
    particles = filter_with(case, 1e5, keep = keep), one = filter_with(case, 2e5, keep = keep),
    two = filter_with(case, 2e5, 2L, keep = keep)
  ))
  data.frame(
    model = name, keep = keep, two_threads = times[["one"]] / times[["two"]],
    ten_times_particles = times[["particles"]] / times[["base"]],
    ten_times_rows = times[["rows"]] / times[["base"]]
  )
}
show_table(
  "Speed-up of two threads at 200,000 particles, and time over that of 10,000 particles and 200 rows",
  do.call(rbind, unname(Map(scaling, rep(names(cases), each = 2L), c("loglik", "summary"))))
)

# A new parameter each time keeps both packages from reusing a compiled model.
nile <- data.frame(time = 1:100, flow = as.double(Nile))
fresh <- 0L
from_text <- race(repeats = 5L, list(
  reckon = function() {
    fresh <<- fresh + 1L
    model <- state_space(
      init = level ~ normal(!!(1000 + fresh), 200), step = level ~ normal(level, 38.3),
      observe = flow ~ normal(level, sd), params = list(sd = 122.9)
    )
    tidy(particle_filter(model, nile, method = "bootstrap", threads = 1L))
  },
  pomp = function() {
    peer <- pomp_model(
      nile, list(params = list(sd = 122.9)), "level", sprintf("level = rnorm(%d, 200);", 1000 + fresh),
      "level = rnorm(level, 38.3);", "lik = dnorm(flow, level, sd, give_log);"
    )
    pomp::pfilter(peer, Np = 1000, filter.mean = TRUE)
  }
))
show_table("From model text to result on Nile, 1,000 particles; seconds", data.frame(
  as.list(from_text), times_pomp = from_text[["pomp"]] / from_text[["reckon"]]
))

if (file.exists("/proc/self/status")) {
  rows <- c(20L, 200L)
  bytes <- sapply(rows, peak_bytes, n = 2e6, run = function(rows, n) {
    reckon::particle_filter(reckon::example_model("nile"), rep_len(as.double(Nile), rows), n, threshold = 1)
  })
  show_table("Peak bytes per particle, at 2,000,000", data.frame(rows, bytes))
}
