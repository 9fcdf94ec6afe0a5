# Rscript tools/save-format.R [name]: from the package's folder, saves an object of each kind as the fixtures of the
# installed version's format. Those of a released format must never be written again; a `name` adds a further file.

library(reckon)
options(cli.progress_show_after = Inf)
for (helper in c("expect", "results", "saved")) source(file.path("tests", "testthat", sprintf("helper-%s.R", helper)))
name <- paste(c("format", example_model("nile")$format_version, commandArgs(trailingOnly = TRUE)), collapse = "-")
path <- file.path("tests", "testthat", "fixtures", paste0(name, ".rds"))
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
results <- c(example_results(), further_results())
cases <- lapply(saved_cases, function(case) case$make())
panels <- list(gaussian = filter_rivers(gaussian_filter), particle = filter_rivers(sampled_filter, n = 400, seed = 1))

# The checkpoint that a fit leaves if it is killed after so many rounds, each as short as a round can be.
checkpoint_after <- function(fit, rounds) {
  old <- options(reckon.round_seconds = 0)
  count_round <- function() {
    rounds <<- rounds - 1
    if (rounds < 0) stop("killed")
  }
  reckon <- asNamespace("reckon")
  suppressMessages(trace("write_checkpoint", as.call(list(count_round)), print = FALSE, where = reckon))
  on.exit({
    options(old)
    suppressMessages(untrace("write_checkpoint", where = reckon))
  })
  file <- tempfile()
  try(fit(checkpoint = file), silent = TRUE)
  if (rounds >= 0) stop("A fit was not cut off part of the way. Change its `rounds`.", call. = FALSE)
  readRDS(file)
}

rounds <- list(gaussian = 1, iterated = c(7, 22), particle_pmmh = c(110, 400), nuts = 100, smc2 = 5)
checkpoints <- Map(interruptible_fits[names(rounds)], rounds, f = function(fit, rounds) {
  lapply(rounds, checkpoint_after, fit = fit)
})

saveRDS(version = 3L, compress = "xz", file = path, list(
  models = models, policy = results$controller$policy, results = results, tables = lapply(results, as.data.frame),
  cases = cases, case_tables = lapply(cases, as.data.frame),
  panels = panels, panel_tables = lapply(panels, as.data.frame),
  checkpoint = checkpoint_after(function(checkpoint) checkpointed_fit(checkpoint, seed = 1), 350),
  checkpoints = checkpoints
))
