#' Many cores and many machines
#'
#' Chains, starts, profile points, the series of a panel and control replicates run on whatever
#' [future::plan()] is set. Results are the same under every plan, as each piece has its own random stream.
#' A worker uses one thread, so that a plan with a worker for each core does not crowd them; with no plan,
#' `threads` is in force, and chains, starts and the values of SMC2 share those threads.
#'
#' A block filter of one series shares its particles among the workers. That costs a round trip at every time, so it
#' does so only where a time takes about a second or more.
#'
#' Every worker needs the same version of reckon. Models travel as their source, and so need nothing else; the
#' functions of a [callback_model()] or a policy take their own environments along, but not the global one.
#'
#' ```r
#' future::plan(future::multisession, workers = 4)                 # this machine
#' future::plan(future::cluster, workers = c("one", "one", "two")) # a worker for each name, by ssh
#' future::plan(future.batchtools::batchtools_slurm, workers = 4)  # a Slurm queue
#' ```
#'
#' A fit hands out its work in rounds, and a queue runs a job for each worker in each round. Rounds start at two seconds
#' and lengthen with the time that is lost to waiting, up to ten minutes, so give jobs a time limit well above that.
#' `options(reckon.round_seconds = )` fixes their length. SMC2 hands out work at every move, so on a busy queue ask for
#' one job with many cores instead. Slurm has been tried on one node only, through future.batchtools.
#'
#' Machines with different vector paths differ by rounding, which a long chain magnifies: to repeat a run exactly,
#' set `options(reckon.simd = )` to one that all have.
#'
#' @section Interrupts and checkpoints:
#' Interrupting [fit_mle()] or [fit_bayes()] gives the work done so far, with a warning. With `checkpoint`, the state
#' is written to that file after each round, by way of a temporary file beside it. The same call then goes on from
#' there, to the result that it would have reached, even with no `seed`. A file that was made for another model,
#' other data or other settings is refused and left as it is. If a worker dies or its job is cancelled,
#' the error has class `reckon_error_worker`, and the checkpoint still serves.
#' @name reckon_parallel
#' @examples
#' file <- tempfile(fileext = ".rds")
#' nile <- example_model("nile")
#' fit <- function() {
#'   fit_bayes(nile, Nile, sd_level ~ lognormal(log(40), 1), iter = 500, chains = 2, checkpoint = file)
#' }
#' first <- fit()
#' # The second call finds the work done.
#' identical(tidy(fit()), tidy(first))
#' unlink(file)
NULL

# Some plans claim to have no end of workers.
most_workers <- 1024L

# 0 if there is no plan. One can only have been set if future is loaded.
plan_workers <- function() {
  if (!isNamespaceLoaded("future") || inherits(future::plan(), "sequential")) {
    return(0L)
  }
  min(future::nbrOfWorkers(), most_workers)
}

# Splits the positions of `count` items into a run for each worker.
worker_shares <- function(count) {
  workers <- max(plan_workers(), 1L)
  shares <- min(workers, count)
  positions <- seq_len(count)
  owners <- ceiling(positions * shares / count)
  unname(split(positions, owners))
}

# Gives work(item, shared, threads) for each item. `work` is one of the package's functions, and the rest plain data.
map_tasks <- function(items, work, shared, threads) {
  if (plan_workers() == 0L) {
    return(lapply(items, work, shared, threads))
  }
  send_share <- function(positions) {
    task <- list(
      run = run_share,
      items = items[positions],
      work = work,
      shared = shared,
      path = getOption("reckon.simd")
    )
    code <- quote(task$run(task))
    future::future(code, substitute = FALSE, globals = list(task = task), seed = NULL)
  }
  shares <- worker_shares(length(items))
  by_share <- tryCatch(
    future::value(lapply(shares, send_share)),
    FutureError = stop_lost_worker
  )
  results <- do.call(c, by_share)
  stats::setNames(results, names(items))
}

# What a worker runs, on the caller's vector path and on one thread.
run_share <- function(task) {
  old <- options(reckon.simd = task$path)
  on.exit(options(old))
  lapply(task$items, task$work, task$shared, 1L)
}

stop_lost_worker <- function(error) {
  stop_reckon(
    "worker",
    "A worker process failed or was lost.",
    "Set `future::plan()` again and repeat the call; a `checkpoint` still serves.",
    conditionMessage(error)
  )
}
