# Rscript calibration.R [seeds] [half]: whether the filters' answers and error bars are right, against exact ones.
# `half` is "held_out", which is the default, or "tuning". It needs no peer. With 200 seeds, the default call takes a
# few minutes, and every method and option about an hour more; RECKON_VARIANTS is a pattern for which of them to run.

source("common.R")
source("calibration-cases.R")

arguments <- commandArgs(trailingOnly = TRUE)
seeds <- seq_len(if (length(arguments) > 0L) as.integer(arguments[1L]) else 200L)
cases <- lapply(if (identical(arguments[2L], "tuning")) tuning_cases else held_out_cases, eval, globalenv())

# An exact method's error is rounding, and so is that of the quadrature.
covers <- function(estimate, exact, mcse) (abs(estimate - exact) <= 1.96 * mcse + 1e-6) %in% TRUE

run_once <- function(seed, case, settings) {
  warned <- FALSE
  note <- function(warning) {
    warned <<- TRUE
    invokeRestart("muffleWarning")
  }
  call <- c(list(case$model, case$data, seed = seed, threads = 1L), settings)
  started <- proc.time()[["user.self"]]
  fit <- withCallingHandlers(do.call(particle_filter, call), reckon_warning = note)
  seconds <- proc.time()[["user.self"]] - started
  overview <- glance(fit)
  means <- NA
  if (!identical(settings$keep, "loglik")) {
    table <- tidy(fit)
    means <- mean(covers(table$mean, c(t(case$exact$means)), table$mcse))
  }
  data.frame(
    method = overview$method,
    n = overview$n,
    seconds = seconds,
    warned = warned,
    error = overview$logLik - case$exact$loglik,
    loglik = covers(overview$logLik, case$exact$loglik, overview$mcse),
    means = means
  )
}

# NULL if the method does not apply.
study <- function(case, settings) {
  runs <- tryCatch(lapply(seeds, run_once, case, settings), reckon_error_method = function(error) NULL)
  if (is.null(runs)) {
    return(NULL)
  }
  runs <- do.call(rbind, runs)
  quiet <- runs[!runs$warned, ]
  data.frame(
    method = names(which.max(table(runs$method))),
    n = stats::median(runs$n),
    ms = round(1000 * mean(runs$seconds)),
    rmse = round(sqrt(mean(runs$error^2)), 3L),
    warned = mean(runs$warned),
    loglik = mean(runs$loglik),
    means = mean(runs$means),
    quiet_loglik = mean(quiet$loglik),
    quiet_means = mean(quiet$means)
  )
}

variants <- c(
  list(default = list()),
  lapply(stats::setNames(nm = setdiff(reckon:::particle_methods, "conjugate")), function(method) list(method = method)),
  list(
    loglik_only = list(method = "bootstrap", keep = "loglik"),
    always = list(threshold = 1),
    rescue = list(rescue = TRUE),
    smooth = list(refresh = "smooth"),
    quasi = list(quasi = TRUE)
  )
)

options(width = 140L)
for (name in grep(Sys.getenv("RECKON_VARIANTS", "."), names(variants), value = TRUE)) {
  table <- do.call(rbind, lapply(cases, study, variants[[name]]))
  title <- sprintf("%s, %d seeds: the share of runs that warn, and of 95%% bars that cover", name, length(seeds))
  show_table(title, cbind(model = rownames(table), table))
}
