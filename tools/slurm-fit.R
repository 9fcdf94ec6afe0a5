# Run by tools/slurm.sh, on its own queue. A fit there must equal the local one, also after a job of it is cancelled.

library(reckon)
options(cli.progress_show_after = Inf)

# Slurm forgets a finished job within minutes, so each job also records that it began.
template <- c(
  "#!/bin/bash",
  "#SBATCH --job-name=<%= job.name %>",
  "#SBATCH --output=<%= log.file %>",
  "#SBATCH --ntasks=1",
  "echo $SLURM_JOB_ID >>started",
  "Rscript -e 'batchtools::doJobCollection(\"<%= uri %>\")'"
)
writeLines(template, "slurm.tmpl")
jobs_started <- function() length(readLines("started"))
use_queue <- function() future::plan(future.batchtools::batchtools_slurm, template = "slurm.tmpl", workers = 2)

school <- read.csv(system.file("extdata", "boarding-school.csv", package = "reckon"))
priors <- quote({
  beta ~ lognormal(log(3), 0.5)
  mu_b ~ lognormal(log(0.5), 0.5)
})
fit <- function(...) {
  fit_bayes(example_model("outbreak"), school, !!priors, iter = 1500, chains = 2, warmup = 300, n = 300, seed = 1, ...)
}

confirm <- function(claim, holds) {
  if (!holds) stop("It is not so that ", claim, call. = FALSE)
  cat("Confirmed: ", claim, "\n", sep = "")
}

local <- posterior::as_draws(fit())

use_queue()
queued <- posterior::as_draws(fit())
confirm(sprintf("the draws from %d jobs are identical to the local ones.", jobs_started()), identical(queued, local))

# Short rounds leave work to be done after the first checkpoint. A job that runs after that is cancelled, and
# future.batchtools prints its own error about that.
options(reckon.round_seconds = 0.5)
canceller <- c(
  "until [ -e fit.rds ] && job=$(squeue --noheader --states=RUNNING --format=%i | head -n 1) && [ -n \"$job\" ]",
  "do sleep 0.2; done",
  "scancel $job"
)
writeLines(canceller, "cancel.sh")
system2("timeout", c("600", "bash", "cancel.sh"), wait = FALSE)
lost <- tryCatch(fit(checkpoint = "fit.rds"), reckon_error_worker = identity)
confirm("a cancelled job stops the fit with a `reckon_error_worker`.", inherits(lost, "reckon_error_worker"))

options(reckon.round_seconds = NULL)
use_queue()
resumed <- posterior::as_draws(fit(checkpoint = "fit.rds"))
confirm("the same call goes on from its checkpoint to identical draws.", identical(resumed, local))
