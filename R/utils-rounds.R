# Runs long work in rounds, between which it can be saved or given up. What a round does must not depend on when it
# ends; src/infer/rounds.h has the engine's side of this.

# A round on workers is longer, as it pays to send the work and to translate the model again.
local_round_seconds <- 0.5
worker_round_seconds <- 2

# A plan that queues a job for each round may wait far longer than it works. Its rounds are then this many times as long
# as the last one's `overhead`, up to a length that a job's time limit is likely to allow.
work_per_overhead <- 4
longest_round_seconds <- 600

round_seconds <- function(overhead = 0) {
  on_workers <- min(max(worker_round_seconds, work_per_overhead * overhead), longest_round_seconds)
  default <- if (plan_workers() > 0L) on_workers else local_round_seconds
  getOption("reckon.round_seconds", default)
}

# `advance(state)` gives a later state, and `share(state)` how much is done: 1 at the end.
run_rounds <- function(state, advance, share, checkpoint = NULL) {
  bar <- new_progress("fit")
  on.exit(bar$close())
  written_at <- -Inf
  tryCatch(
    while (share(state) < 1) {
      state <- advance(state)
      done <- share(state)
      unsaved_seconds <- elapsed_seconds() - written_at
      if (done >= 1 || unsaved_seconds >= round_seconds()) {
        write_checkpoint(checkpoint, state)
        written_at <- elapsed_seconds()
      }
      bar$update(done)
    },
    interrupt = function(interrupt) {
      write_checkpoint(checkpoint, state)
      warn_interrupted(share(state))
    }
  )
  state
}

warn_interrupted <- function(done) {
  warn_reckon(
    "interrupted",
    sprintf("The fit was interrupted with %.0f%% done, and this is the work so far.", 100 * done)
  )
}

# Finishes tasks such as chains or starts. Each is a list of plain data that is at its `step` of so many `steps`.
#
# `prepare(shared, threads)` gives a function of some unfinished tasks and a number of seconds, which advances them all
# in one call of the engine. It is one of the package's functions and `shared` is plain data, so that both can travel:
# each worker prepares once a round, and without workers it is done just once.
run_tasks <- function(tasks, prepare, shared, threads, checkpoint = NULL) {
  advance <- if (plan_workers() > 0L) {
    advance_on_workers(prepare, shared)
  } else {
    prepare(shared, threads)
  }
  overhead <- 0
  run_round <- function(tasks) {
    unfinished <- vapply(tasks, is_unfinished, NA)
    seconds <- round_seconds(overhead)
    due <- elapsed_seconds() + seconds
    tasks[unfinished] <- advance(tasks[unfinished], seconds)
    overhead <<- elapsed_seconds() - due
    tasks
  }
  tasks <- checkpoint$saved %||% tasks
  run_rounds(tasks, run_round, tasks_share, checkpoint)
}

is_unfinished <- function(task) {
  task$step < task$steps
}

# The share of the steps that are done.
tasks_share <- function(tasks) {
  done <- pluck(tasks, "step", 0)
  needed <- pluck(tasks, "steps", 0)
  sum(done) / sum(needed)
}

advance_on_workers <- function(prepare, shared) {
  function(tasks, seconds) {
    positions <- worker_shares(length(tasks))
    shares <- lapply(positions, function(own) tasks[own])
    round <- list(prepare = prepare, shared = shared, seconds = seconds)
    advanced <- map_tasks(shares, advance_share, round, 1L)
    do.call(c, advanced)
  }
}

advance_share <- function(tasks, round, threads) {
  advance <- round$prepare(round$shared, threads)
  advance(tasks, round$seconds)
}
