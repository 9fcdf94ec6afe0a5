# Sequential Monte Carlo over the parameters, each value with a filter of its own.
#
# A filter is fixed by its seed, so a value keeps that `key` and its `increments` to the log-likelihood up to a
# horizon. The target is the posterior given the units before `unit`, times that one's likelihood to a `power`.

run_smc2 <- function(fit, threads, checkpoint) {
  space <- prior_space(fit$priors, fit$problem)
  if (is.null(space$prior)) {
    stop_reckon("method", "`\"smc2\"` needs priors that it can draw from. Use `method = \"pmmh\"`.")
  }
  state <- checkpoint$saved %||% fit$state %||% open_population(fit, space, fit$problem$settings$n)
  share <- function(state) min((state$unit - 1) / fit$problem$units, if (state$sweeps > 0L) 0.999)
  state <- run_rounds(state, function(state) advance_population(state, fit, space, threads), share, checkpoint)
  sample <- c(state[c("points", "log_weights", "families", "evidence")], list(
    variance = state$variance + family_concentration(state$log_weights, state$families), acceptance = state$acceptance,
    distinct = sum(!duplicated(state$keys))
  ))
  state$increments <- state$increments[, 0L, drop = FALSE]
  new_bayes(fit, sample, state, list(particles = state$n %||% NA_integer_, illegal = state$illegal))
}

open_population <- function(fit, space, n) {
  count <- fit$settings$iter
  list(
    points = draw_space(space, count, new_generator(fit$settings$seed, "population")), keys = seq_len(count),
    last_key = count, increments = matrix(0, count, 0L), log_weights = numeric(count), families = seq_len(count),
    unit = 1L, power = 0, n = n, evidence = 0, variance = 0, illegal = 0, sweeps = 0L, round = 0L
  )
}

# A row of increments for each point; -Inf throughout where the prior or the model rules it out.
population_increments <- function(points, keys, state, until, fit, space, threads) {
  values <- space$at(points)
  shares <- lapply(worker_shares(nrow(points)), function(rows) {
    list(flats = lapply(rows, function(i) if (is.finite(values[i, 1L])) space$flat(values[i, -1L])), keys = keys[rows])
  })
  task <- list(problem = fit$problem, until = until, n = state$n, seed = fit$settings$seed)
  do.call(rbind, map_tasks(shares, share_increments, task, threads))
}

share_increments <- function(share, task, threads) {
  likelihood <- likelihood_of(task$problem, threads, task$until)
  matrix(byrow = TRUE, ncol = task$until, unlist(Map(share$flats, share$keys, f = function(flat, key) {
    rep_len(if (is.null(flat)) -Inf else likelihood(flat, as_stream(task$seed, "value", key), task$n), task$until)
  })))
}

advance_population <- function(state, fit, space, threads) {
  if (ncol(state$increments) < state$unit) {
    distinct <- !duplicated(state$keys)
    until <- min(2L * state$unit + 8L, fit$problem$units)
    found <- population_increments(
      state$points[distinct, , drop = FALSE], state$keys[distinct], state, until, fit, space, threads
    )
    state$illegal <- state$illegal + sum(is.na(found[, 1L]) & state$log_weights[distinct] > -Inf)
    state$increments <- replace(found, is.na(found), -Inf)[match(state$keys, state$keys[distinct]), , drop = FALSE]
    return(state)
  }
  if (state$sweeps > 0L) move_values(state, fit, space, threads) else weigh_values(state, fit, space, threads)
}

weigh_values <- function(state, fit, space, threads) {
  count <- length(state$keys)
  while (state$unit <= ncol(state$increments)) {
    increments <- state$increments[, state$unit]
    alive <- ifelse(increments > -Inf, state$log_weights, -Inf)
    if (all(alive == -Inf)) {
      stop_reckon("data", "No value of the parameters can explain the data. Check `priors`, or raise `n`.")
    }
    rise <- flattening_power(
      increments, min(count / 2, 0.9 * effective_size(alive)), 1 - state$power, state$log_weights
    )
    weights <- state$log_weights + rise * increments
    state$evidence <- state$evidence + log_mean_exp(weights) - log_mean_exp(state$log_weights)
    state$log_weights <- weights
    finished <- rise == 1 - state$power
    state[c("unit", "power")] <- if (finished) list(state$unit + 1L, 0) else list(state$unit, state$power + rise)
    if (!finished) {
      return(resample_values(state, fit, space, threads))
    }
  }
  state
}

resample_values <- function(state, fit, space, threads) {
  state$round <- state$round + 1L
  generator <- new_generator(fit$settings$seed, c("resample", state$round))
  state$mixture <- fit_mixture(state$points, state$log_weights, generator)
  state$variance <- state$variance + family_concentration(state$log_weights, state$families)
  parents <- generator$resample(state$log_weights, length(state$keys))
  for (name in c("points", "increments")) state[[name]] <- state[[name]][parents, , drop = FALSE]
  state[c("keys", "families", "log_weights")] <- list(
    state$keys[parents], state$families[parents], numeric(length(parents))
  )
  if (fit$settings$tunes && state$n < 20000L && state$unit > 1L) {
    likelihood <- likelihood_of(fit$problem, threads, state$unit - 1L)
    flats <- space$at(state$points[round(length(parents) * 1:3 / 4), , drop = FALSE])[, -1L, drop = FALSE]
    noises <- apply(flats, 1L, function(values) {
      likelihood_noise(likelihood, space$flat(values), generator$stream(), state$n, 12L)
    })
    if (stats::median(noises) > 2.5) {
      return(open_population(fit, space, 3L * state$n))
    }
  }
  replace(state, c("sweeps", "unmoved"), list(1L, 1))
}

# One Metropolis sweep; they go on until most of the values have moved.
move_values <- function(state, fit, space, threads) {
  count <- length(state$keys)
  generator <- new_generator(fit$settings$seed, c("move", state$round, state$sweeps))
  leaps <- state$sweeps %% 3L != 0L
  proposal <- propose_points(state$points, state$mixture, leaps, generator)
  keys <- state$last_key + seq_len(count)
  found <- population_increments(proposal$points, keys, state, ncol(state$increments), fit, space, threads)
  height <- function(points, increments) {
    earlier <- rowSums(increments[, seq_len(state$unit - 1L), drop = FALSE])
    space$at(points)[, 1L] + earlier + state$power * increments[, state$unit]
  }
  odds <- height(proposal$points, found) - height(state$points, state$increments) + proposal$odds
  accepted <- which(log(generator$uniform(count)) < odds)
  state$points[accepted, ] <- proposal$points[accepted, ]
  state$increments[accepted, ] <- found[accepted, ]
  state$keys[accepted] <- keys[accepted]
  state[c("last_key", "illegal", "acceptance")] <- list(
    keys[count], state$illegal + sum(is.na(found[, 1L])), length(accepted) / count
  )
  state$unmoved <- state$unmoved * (1 - state$acceptance * if (leaps) 1 else 0.3)
  state$sweeps <- if (state$unmoved < 0.25 || state$sweeps == 12L) 0L else state$sweeps + 1L
  state
}
