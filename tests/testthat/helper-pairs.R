# For the test of every method on every example model.

# A short simulation, a number of particles `n`, and the `filtered` states from many more.
example_case <- function(name) {
  model <- example_model(name)
  times <- switch(name, seir = 7 * 1:5, tracker = 1:5 / 50, intercept = 1:5 / 5, rectangle = 0, 1:5)
  rows <- data.frame(time = times, births = 55, school = 1, u = 0.5, u1 = 0.5, u2 = 0.5)[c("time", model$inputs)]
  case <- list(model = model, rows = rows, data = simulate(model, seed = 1, data = rows), n = 2000, iter = 400)
  if (name == "rectangle") case[c("n", "iter")] <- list(40, 20)
  case$name <- name
  case$filtered <- attempt(quote(particle_filter(model, data, 20 * n, "bootstrap", seed = 2)), case)$estimates
  case
}

# The strings, flags and policies in a call, as an error's advice would write them.
settings_in <- function(code) {
  if (is.call(code)) {
    return(unlist(lapply(as.list(code)[-1], settings_in)))
  }
  plain <- is.character(code) || is.logical(code)
  if (plain) deparse(code) else if (inherits(code, "reckon_policy")) paste0("policy_", code$kind)
}

# Runs a call on some values. Gives its table of `estimates` or its `error`, and whether it `warned`.
attempt <- function(call, values) {
  outcome <- list(label = deparse(call, 500)[1], verb = as.character(call[[1]]), warned = FALSE)
  outcome$settings <- settings_in(call)
  note <- function(warning) {
    outcome$warned <<- TRUE
    invokeRestart("muffleWarning")
  }
  result <- tryCatch(
    withCallingHandlers(list(estimates = as.data.frame(suppressMessages(eval(call, values)))), reckon_warning = note),
    reckon_error = function(error) list(error = error)
  )
  c(outcome, result)
}

# A call for each value of each setting.
with_each <- function(call, ...) {
  settings <- list(...)
  unlist(use.names = FALSE, Map(names(settings), settings, f = function(name, values) {
    lapply(values, function(value) `[[<-`(call, name, value))
  }))
}

# Whether an error's advice names another verb that ran, or a setting with which its own did.
names_what_works <- function(refused, ran) {
  advice <- sub("^[^\n]*does not apply", "", conditionMessage(refused$error))
  mentions <- unlist(lapply(ran, function(other) {
    if (other$verb == refused$verb) other$settings else paste0("`", other$verb, "(")
  }))
  # A setting that is off by default need not be written out.
  any(vapply(c(mentions, "= FALSE`"), grepl, NA, advice, fixed = TRUE))
}

# The largest gap between two tables' means, over what their errors and a slack in sds allow. Some errors come from
# only 16 runs, and there are thousands of gaps, so it takes 6 of them.
disagreement <- function(estimates, reference, slack) {
  both <- merge(estimates, reference, by = intersect(c("time", "variable"), names(reference)))
  allowed <- 6 * sqrt(both$mcse.x^2 + both$mcse.y^2) + slack * both$sd.x + 1e-9 * (1 + abs(both$mean.y))
  ratios <- abs(both$mean.x - both$mean.y) / allowed
  if (nrow(both) == 0) Inf else max(ratios[!is.na(both$mcse.y)], 0)
}

# A call that is refused or warns is compared with nothing, so fixtures/pairs.csv lists those that may. To write it
# afresh, run the test with RECKON_PAIRS set to a file, and judge each line that changes.
expect_pinned <- function(model, calls, outcomes) {
  kinds <- vapply(outcomes, FUN.VALUE = "", function(outcome) {
    if (!is.null(outcome$error)) "refused" else if (outcome$warned) "warned" else "compared"
  })
  keys <- vapply(calls, function(call) paste(c(as.character(call[[1]]), settings_in(call)), collapse = " "), "")
  keys <- make.unique(gsub("\"", "", keys))
  record <- Sys.getenv("RECKON_PAIRS")
  if (nzchar(record)) {
    cat(paste0(model, ",", keys, ",", kinds, "\n")[kinds != "compared"], file = record, sep = "", append = TRUE)
    return(invisible())
  }
  pinned <- read.csv(test_path("fixtures", "pairs.csv"), header = FALSE, col.names = c("model", "key", "kind"))
  pinned <- pinned[pinned$model == model & pinned$key %in% keys, ]
  expect_setequal(keys[kinds == "refused"], pinned$key[pinned$kind == "refused"])
  # Without fused multiply-adds the same seed gives other particles, and a call near a limit may cross it.
  unexpected <- setdiff(keys[kinds == "warned"], pinned$key)
  expect_lte(length(unexpected), if (vector_path() == "portable") 2 else 0, label = toString(c("warned:", unexpected)))
}

# `check(outcome, i)` judges each call that neither fails nor warns.
expect_outcomes <- function(case, calls, check) {
  outcomes <- lapply(calls, attempt, case)
  basics <- list(list(verb = "simulate"), if (!is.null(case$filtered)) list(verb = "particle_filter"))
  ran <- Filter(function(outcome) length(outcome) > 0 && is.null(outcome$error), c(outcomes, basics))
  expect_pinned(case$name, calls, outcomes)
  for (i in seq_along(outcomes)) {
    outcome <- outcomes[[i]]
    if (!is.null(outcome$error)) {
      expect_true(names_what_works(outcome, ran), label = paste(outcome$label, conditionMessage(outcome$error)))
    } else if (outcome$warned) {
      expect_gt(nrow(outcome$estimates), 0)
    } else {
      check(outcome, i)
    }
  }
}

expect_agreement <- function(case, calls, reference, slacks = 0) {
  expect_outcomes(case, calls, function(outcome, i) {
    expect_lt(disagreement(outcome$estimates, reference, rep_len(slacks, i)[i]), 1, label = outcome$label)
  })
}

simulated_means <- function(simulations) {
  last <- simulations[simulations$time == max(simulations$time), ]
  values <- as.matrix(last[-(1:2)])
  sd <- apply(values, 2, sd)
  mcse <- sd / sqrt(nrow(last))
  data.frame(time = last$time[1], variable = colnames(values), mean = colMeans(values), sd, mcse)
}

# The density after a step from 1, where it is highest. Its own size serves as its `sd`.
density_at_peak <- function(model, rows, method) {
  inputs <- if (length(model$inputs) > 0) rbind(replace(rows[1, ], "time", 0), rows)
  density <- function(at, method) transition_density(model, 1, at, 1, 20000, method, inputs = inputs, seed = 1)
  scan <- density(c(-2^(10:-6), 0, 2^seq(-6, 10, by = 0.25)), "kernel")
  table <- density(scan$at[which.max(scan$density)], method)
  data.frame(variable = "peak", mean = table$density, sd = table$density, mcse = table$mcse)
}

# Frees the last positive parameter, within a factor of 1.5. Adds its `posterior` under a flat prior, and the
# log-likelihood's `height` below its maximum.
with_likelihood_grid <- function(case) {
  value <- tail(Filter(function(x) length(x) == 1 && x > 0, case$model$params), 1)
  value <- if (length(value) > 0) value else case$model$params[1]
  ends <- value[[1]][1] * c(1 / 1.5, 1.5)
  case$free <- setNames(list(ends), names(value))
  case$priors <- bquote(.(as.symbol(names(value))) ~ uniform(.(ends[1]), .(ends[2])))
  if (is.null(case$filtered)) {
    return(case)
  }
  at <- ends[1] + diff(ends) * (1:10 - 0.5) / 10
  logliks <- vapply(at, FUN.VALUE = 0, function(x) {
    params <- setNames(list(x), names(value))
    c(logLik(quietly(particle_filter(case$model, case$data, 5 * case$n, "bootstrap", keep = "loglik", params = params,
      seed = 2))))
  })
  mean <- weighted.mean(at, exp(logliks - max(logliks)))
  case$posterior <- data.frame(variable = names(value), mean, sd = 0, mcse = 0)
  case$height <- approxfun(at, logliks - max(logliks), rule = 2)
  case
}

# Each input follows a state, and the `loss` is the first one's distance.
with_policies <- function(case) {
  inputs <- c(case$model$inputs, if (length(case$model$inputs) == 0) "u")
  case$states <- compile_model(case$model, case$model$params)$columns$label
  target <- setNames(case$states[seq_along(inputs)], inputs)
  bounds <- if ("school" %in% inputs) list(births = c(0, 100), school = c(0, 1))
  case$loss <- bquote((.(str2lang(target[[1]])) - .(as.symbol(inputs[1])))^2)
  case$policies <- list(
    policy_mode(target), policy_mean(target), policy_within(target, 1, bounds = bounds),
    policy_below(target, setNames(1.5, target[1]), bounds = bounds), policy_lookahead(!!case$loss, 2, target, bounds),
    function(particles) setNames(rep(0.5, length(inputs)), inputs)
  )
  case
}
