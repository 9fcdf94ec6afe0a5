# Rscript tools/save-format.R: from the package's folder, saves an object of each kind as the fixtures of the
# installed version's format. Those of a released format must never be written again.

library(reckon)
source(file.path("tests", "testthat", "helper-results.R"))
path <- file.path("tests", "testthat", "fixtures", sprintf("format-%d.rds", example_model("nile")$format_version))
if (file.exists(path)) stop(path, " exists. A new format needs a new `format_version`.", call. = FALSE)

decayed <- function(level, share) level * (1 - share)
models <- list(
  written = state_space(
    level ~ normal(1000, 200), level ~ normal(decayed(level, 0), sd[1]), flow ~ normal(level, sd[2]),
    list(sd = sqrt(c(1469.1, 15099)))
  ),
  callback = callback_model(
    function(n) list(level = stats::rnorm(n, 1000, 200)),
    function(state, n) list(level = stats::rnorm(n, state$level, sqrt(1469.1))),
    function(y, state) stats::dnorm(y, state$level, sqrt(15099), log = TRUE)
  )
)
results <- example_results()

# A time limit stands in for a kill, and is raised until some of the fit has been saved.
checkpoint <- tempfile()
options(reckon.round_seconds = 0.01)
for (seconds in 1:20 / 20) {
  setTimeLimit(elapsed = seconds)
  try(checkpointed_fit(checkpoint, seed = 1), silent = TRUE)
  setTimeLimit()
  if (file.exists(checkpoint)) break
}

saveRDS(version = 3L, compress = "xz", file = path, list(
  models = models, policy = results$controller$policy, results = results, tables = lapply(results, as.data.frame),
  checkpoint = readRDS(checkpoint)
))
