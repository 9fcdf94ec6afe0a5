# The default fit of each model in manual-examples.R from its naive start, with the data as they are and times 1,000.
# The arguments name the examples; the default is all. It needs KFAS and MARSS.

source("common.R")
source("manual-examples.R")
describe_machine("MARSS")
options(reckon.threads = 1)

fit_example <- function(example, name, unit) {
  case <- example(unit)
  warnings <- character()
  note <- function(warning) {
    warnings <<- c(warnings, sub("reckon_warning_", "", class(warning)[1L]))
    invokeRestart("muffleWarning")
  }
  fit_case <- function() suppressMessages(fit_mle(case$model, case$data, case$free, seed = 1))
  time <- system.time(fit <- withCallingHandlers(fit_case(), warning = note))
  data.frame(
    example = name,
    unit = unit,
    method = glance(fit)$method,
    above_maximum = round(glance(fit)$logLik - case$maximum(), 4L),
    mcse = glance(fit)$mcse,
    seconds = time[["user.self"]],
    warnings = toString(warnings)
  )
}

chosen <- if (length(commandArgs(TRUE)) > 0L) commandArgs(TRUE) else names(manual_examples)
twice <- rep(manual_examples[chosen], each = 2L)
rows <- Map(fit_example, twice, names(twice), c(1, 1000))
show_table("Examples from the manuals of other packages", do.call(rbind, rows))
