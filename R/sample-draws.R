# Draws from a distribution, with their summaries and the checks on them. `mc_sample()` and `fit_bayes()` make them.

draw_columns <- function(labels, angles = logical(length(labels)), levels = integer(length(labels))) {
  list(
    label = labels,
    angle = angles,
    levels = levels,
    role = rep("state", length(labels))
  )
}

# A sample has `values`, with a row for each draw and chain after chain, and may have the rest. `variance` is that of
# the log `evidence`.
sample_fields <- c(
  "values", "log_weights", "families", "chains", "acceptance", "divergent", "evidence", "variance", "distinct"
)

new_draws <- function(class, sample, columns, settings) {
  draws <- list(
    format_version = format_version,
    settings = settings,
    columns = columns
  )
  present <- intersect(sample_fields, names(sample))
  draws[present] <- sample[present]
  draws$table <- summarise_draws(draws)
  structure(draws, class = c(class, "reckon_draws", "reckon_result"))
}

summarise_draws <- function(draws) {
  variables <- summary_variables(draws$columns)
  table <- weighted_summaries(draws, variables)
  rhat <- rep(NA_real_, length(variables$label))
  if (!is.null(draws$chains)) {
    for (i in seq_along(rhat)) {
      chains <- chain_matrix(draws, variables, i, table$mean[i])
      is_constant <- isTRUE(table$sd[i] == 0)
      terms <- error_terms(chains, draws$log_weights)
      table$mcse[i] <- if (is_constant) 0 else table$mcse[i] * mcse_inflation(terms)
      rhat[i] <- thinned_rhat(chains)
    }
  }
  ess <- (table$sd / table$mcse)^2
  # A constant has no effective size. A sampler whose draws have collapsed says so by its count of `distinct` ones.
  ess[is.nan(ess)] <- NA
  c(list(variable = variables$label), table, list(ess = ess, rhat = rhat))
}

# Here `mcse` takes the families to be independent, or without any, the draws.
weighted_summaries <- function(draws, variables) {
  count <- nrow(draws$values)
  families <- draws$families %||% seq_len(count)
  family_sizes <- rle(families)$lengths
  request <- list(
    values = draws$values,
    log_weights = draws$log_weights %||% numeric(count),
    last = cumsum(family_sizes) - 1L,
    variables = variables,
    level = draws$settings$level,
    path = vector_path()
  )
  summaries <- .Call(C_engine_summarise, request)
  table <- as_fields(summaries, summary_fields)
  table$mcse[is.nan(table$mcse)] <- NA
  table
}

# The draws of variable `i`, with a column for each chain. A level is an indicator, and an angle is taken about `mean`.
chain_matrix <- function(draws, variables, i, mean) {
  column <- variables$column[i] + 1L
  level <- variables$level[i]
  x <- draws$values[, column]
  if (level > 0L) {
    x <- as.double(x == level)
  }
  if (variables$angle[i]) {
    x <- wrap_angle(x - mean)
  }
  matrix(x, ncol = draws$chains)
}

# What each draw adds to the error of the mean, but for a factor.
error_terms <- function(chains, log_weights) {
  if (is.null(log_weights)) {
    return(chains)
  }
  weights <- normalised(log_weights)
  length(weights) * weights * (chains - sum(weights * chains))
}

# How much autocorrelation widens the standard error of a mean.
mcse_inflation <- function(chains) {
  # The cap that posterior warns of is one that suits us.
  ess <- suppressWarnings(posterior::ess_mean(chains))
  sqrt(length(chains) / ess)
}

# R-hat ranks the draws, which is slow for long chains and gains nothing past this many of each.
rhat_draws <- 500L

thinned_rhat <- function(chains) {
  evenly_spaced <- seq(1, nrow(chains), length.out = rhat_draws)
  rows <- unique(round(evenly_spaced))
  posterior::rhat(chains[rows, , drop = FALSE])
}

# The least `ess`, the greatest `rhat` and the weights' `tail_index`; each is NA where it does not apply.
draw_diagnostics <- function(draws) {
  log_weights <- draws$log_weights
  sizes <- c(draws$table$ess, draws$distinct)
  index <- NA_real_
  if (!is.null(log_weights)) {
    sizes <- c(sizes, effective_size(log_weights))
    index <- tail_index(normalised(log_weights))
  }
  list(
    ess = extreme(sizes, min),
    rhat = extreme(draws$table$rhat, max),
    tail_index = index
  )
}

extreme <- function(x, pick) {
  known <- x[!is.na(x)]
  if (length(known) > 0L) pick(known) else NA_real_
}

# The limits of Vehtari and others (2021, 2024), and a weight in multiples of the mean. Weights that are more even than
# that have a bounded tail, whatever a fit to it says. Fewer divergent transitions than this share of the draws point to
# less mass than `mcse` can show.
tolerable <- list(rhat = 1.05, ess = 100, tail_index = 0.7, weight = 20, divergent = 0.002)

has_divergences <- function(draws) {
  isTRUE(draws$divergent > tolerable$divergent * nrow(draws$values))
}

draw_problems <- function(draws) {
  found <- draw_diagnostics(draws)
  count <- nrow(draws$values)
  never_moved <- !is.null(draws$chains) && isTRUE(draws$acceptance == 0)
  wanted_ess <- min(tolerable$ess, count / 4)
  heavy_tail <- isTRUE(found$tail_index > tolerable$tail_index) &&
    count * max(normalised(draws$log_weights)) > tolerable$weight
  c(
    if (isTRUE(found$rhat > tolerable$rhat)) {
      sprintf("the chains disagree (R-hat %.2f)", found$rhat)
    },
    if (never_moved || anyNA(draws$table$mcse)) {
      "too few draws are effective to tell `mcse`"
    },
    if (isTRUE(found$ess < wanted_ess)) {
      sprintf("only %s effective", if (round(found$ess) == 1) "1 draw is" else sprintf("%.0f draws are", found$ess))
    },
    if (has_divergences(draws)) {
      sprintf("%s diverged", counted(draws$divergent, "transition"))
    },
    if (heavy_tail) {
      sprintf("the weights have a heavy tail (index %.2f)", found$tail_index)
    }
  )
}

warn_poor_draws <- function(draws, advice) {
  problems <- draw_problems(draws)
  if (length(problems) > 0L) {
    warn_reckon("draws", sprintf("The estimates may be further off than `mcse` says: %s.", listing(problems)), advice)
  }
}

# Rows of the draws that may be taken as equally weighted. Each chain keeps its own in order, and families are shuffled
# apart.
equal_rows <- function(x) {
  count <- nrow(x$values)
  generator <- new_generator(x$settings$seed, "draws")
  log_weights <- x$log_weights %||% numeric(count)
  if (is.null(x$chains)) {
    rows <- generator$resample(log_weights, count)
    shuffle <- order(generator$uniform(count))
    return(rows[shuffle])
  }
  resample_chain <- function(rows) rows[generator$resample(log_weights[rows], length(rows))]
  by_chain <- matrix(seq_len(count), ncol = x$chains)
  c(apply(by_chain, 2L, resample_chain))
}
