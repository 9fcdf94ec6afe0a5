# Differential equations beside deSolve, exact events beside pomp's gillespie_hl(), and doses beside nls(). Times are
# processor seconds on one thread. It needs a C compiler, for the peers.

source("common.R")
# nolint start: object_usage_linter. The models are in their own language.
options(reckon.threads = 1L)
describe_machine("deSolve")

processor_time <- function(run, repeats = 1L) {
  run()
  system.time(for (i in seq_len(repeats)) run())[["user.self"]] / repeats
}

equations <- list(
  lorenz = list(
    start = c(1, 1, 1), end = 5,
    rates = quote(c(10 * (y[2] - y[1]), y[1] * (28 - y[3]) - y[2], y[1] * y[2] - 8 / 3 * y[3]))
  ),
  robertson = list(
    start = c(1, 0, 0), end = 4e5,
    rates = quote(c(1e4 * y[2] * y[3] - 0.04 * y[1], 0.04 * y[1] - 1e4 * y[2] * y[3] - 3e7 * y[2]^2, 3e7 * y[2]^2))
  ),
  van_der_pol = list(start = c(2, 0), end = 900, rates = quote(c(y[2], 1000 * (1 - y[1]^2) * y[2] - y[1])))
)

as_flow <- function(equation, init = bquote(y <- .(equation$start))) {
  state_space(init, flow = bquote(d(y) <- .(equation$rates) * dt), t0 = 0)
}

by_desolve <- function(equation, rates, tolerance, start = equation$start, ...) {
  path <- deSolve::ode(start, c(0, equation$end), rates, NULL,
    rtol = tolerance, atol = 1e-6 * tolerance, maxsteps = 1e6, ...
  )
  unname(path[2L, -1L])
}

single_solution <- function(name) {
  equation <- equations[[name]]
  model <- as_flow(equation)
  rates <- compiler::cmpfun(eval(bquote(function(t, y, parms) list(.(equation$rates)))))
  ours <- function() unlist(simulate(model, times = equation$end)[-(1:2)])
  theirs <- function() by_desolve(equation, rates, 1e-8)
  exact <- by_desolve(equation, rates, 1e-12)
  error <- function(run) max(abs(run() / exact - 1))
  ratio <- processor_time(theirs, 20L) / processor_time(ours, 20L)
  data.frame(name, error = error(ours), deSolve_error = error(theirs), times_deSolve = ratio)
}

show_table("One solution, beside lsoda() with an R function", do.call(rbind, lapply(names(equations), single_solution)))

compiled_lorenz <- function() {
  file <- file.path(tempdir(), "lorenz.c")
  writeLines(con = file, "void lorenz(int *n, double *t, double *y, double *rates, double *out, int *ip) {
    rates[0] = 10 * (y[1] - y[0]); rates[1] = y[0] * (28 - y[2]) - y[1]; rates[2] = y[0] * y[1] - 8.0 / 3 * y[2]; }")
  system2(file.path(R.home("bin"), "R"), c("CMD", "SHLIB", file), stdout = FALSE)
  dyn.load(sub("\\.c$", .Platform$dynlib.ext, file))
  getNativeSymbolInfo("lorenz")$address
}

# deSolve is timed on a long path too, so that its cost for each call does not count against it.
ensemble <- function(end, size = 1000L) {
  equation <- utils::modifyList(equations$lorenz, list(end = end))
  model <- as_flow(equation, quote(y ~ normal(c(1, 1, 1), 0.1)))
  paths <- simulate(model, size, 1, times = c(0, end))
  starts <- as.matrix(paths[paths$time == 0, -(1:2)])[1:100, ]
  ends <- as.matrix(paths[paths$time == end, -(1:2)])[1:100, ]
  solve_each <- function(tolerance, method) {
    t(apply(starts, 1L, function(start) {
      by_desolve(equation, "lorenz", tolerance, start, dllname = "lorenz", initfunc = NULL, method = method)
    }))
  }
  exact <- solve_each(1e-13, "lsoda")
  ours <- processor_time(function() simulate(model, size, 1, times = end), 3L)
  rows <- lapply(c("lsoda", "ode45"), function(method) {
    theirs <- processor_time(function() solve_each(1e-8, method)) * size / nrow(starts)
    errors <- c(stats::median(abs(ends - exact)), stats::median(abs(solve_each(1e-8, method) - exact)))
    data.frame(end, method, error = errors[1L], deSolve_error = errors[2L], times_deSolve = theirs / ours)
  })
  do.call(rbind, rows)
}

invisible(compiled_lorenz())
show_table("1,000 Lorenz paths, beside deSolve with compiled C", rbind(ensemble(2), ensemble(20)))

exact_events <- function(seasonality, size = 1000L) {
  force <- if (seasonality == 0) "2 * S * I / 2000" else "2 * (1 + 0.3 * cos(t)) * S * I / 2000"
  model <- state_space(str2expression("S <- 1980; I <- 20"), t0 = 0, flow = list(
    bquote(jump(.(str2lang(force)), S = -1, I = 1)),
    quote(jump(I, I = -1))
  ))
  peer <- pomp::simulate(
    times = 1:15, t0 = 0, statenames = c("S", "I"), rinit = pomp::Csnippet("S = 1980; I = 20;"),
    rprocess = pomp::gillespie_hl(
      infection = list(sprintf("rate = %s;", force), c(S = -1, I = 1)),
      recovery = list("rate = I;", c(S = 0, I = -1)),
      hmax = if (seasonality == 0) Inf else 0.05
    )
  )
  ours <- function() simulate(model, size, 1, times = 1:15)
  theirs <- function() pomp::simulate(peer, nsim = size, format = "arrays")$states
  data.frame(
    seasonality,
    final_S = mean(subset(ours(), time == 15)$S),
    pomp_final_S = mean(theirs()["S", , 15L]),
    times_pomp = processor_time(theirs) / processor_time(ours, 3L)
  )
}

show_table("1,000 epidemics among 2,000, beside gillespie_hl()", rbind(exact_events(0), exact_events(0.3)))

theophylline <- state_space(
  init = {
    gut <- 0
    plasma <- 0
  },
  flow = {
    d(gut) <- impulse(dose) - ka * gut * dt
    d(plasma) <- (ka * gut / volume - ke * plasma) * dt
  },
  observe = conc ~ normal(plasma, sd),
  params = list(ka = 1.5, ke = 0.1, volume = 0.5, sd = 1),
  inputs = "dose"
)

subject_fit <- function(rows) {
  data <- data.frame(time = rows$Time, conc = rows$conc, dose = ifelse(rows$Time == 0, rows$Dose, NA))
  free <- lapply(theophylline$params, function(value) c(0, Inf))
  fit <- suppressMessages(fit_mle(theophylline, data, free = free))
  peer <- stats::nls(conc ~ SSfol(Dose, Time, lKe, lKa, lCl), rows)
  data.frame(subject = rows$Subject[1L], loglik = c(logLik(fit)), less_nls = c(logLik(fit)) - c(logLik(peer)))
}

show_table("Theophylline", do.call(rbind, lapply(split(datasets::Theoph, datasets::Theoph$Subject), subject_fit)))
# nolint end
