# Integrates conjugate constants out (Stavropoulos 1998, 5.2.4). It rewrites a compiled model so that each particle
# carries the two parameters of each constant's posterior given its own path, as in Storvik (2002).
#
# A state is drawn from its marginal distribution by way of a fresh draw of the constants, and a row is weighed by its
# marginal density. The model's own columns hold a draw of the constants, so all that reads particles still can.

# The columns that are added for each constant: the two parameters, then the mean and variance that they give.
columns_per_constant <- 4L

# NULL if no constant is conjugate. It lists the columns that are `integrated` out.
conjugate_model <- function(compiled) {
  derived(compiled, "conjugate", {
    constants <- if (compiled$has_static_states) conjugate_constants(compiled)
    if (length(constants) > 0L) {
      assemble_conjugate(compiled, constants)
    }
  })
}

why_no_conjugate <- function(compiled) {
  if (is.null(conjugate_model(compiled))) {
    "no constant in `init` has a gamma or beta prior that is conjugate to every line that reads it"
  }
}

# The distribution of a constant, from its family's two `parameters`.
conjugate_posterior <- function(ctx, constant, parameters) {
  row <- scalar_distributions[[constant$family]]
  args <- stats::setNames(as.list(parameters), names(row$args))
  posterior <- scalar_distribution(row, args, 1L, ctx)
  posterior$parameters <- parameters
  posterior$moments <- c(posterior$formula(row$moments$mean), posterior$formula(row$moments$variance))
  posterior
}

# The columns, from 1, with a column of this matrix for each constant.
posterior_columns <- function(compiled, constants) {
  matrix(compiled$carried + seq_len(columns_per_constant * length(constants)), nrow = columns_per_constant)
}

# Each constant's distribution as a block finds it.
entry_posteriors <- function(ctx, compiled, constants) {
  columns <- posterior_columns(compiled, constants)
  lapply(seq_along(constants), function(k) {
    if (ctx$name == "init") {
      statement <- prior_statement(ctx, k)
      parameters <- derive(ctx, conjugate_priors[[statement$name]]$parameters, values = as.list(statement$args))
      parameters <- substituted(ctx, parameters, ctx$variables, ctx$prior_draws)
    } else {
      parameters <- read_columns(ctx, columns[1:2, k])
    }
    conjugate_posterior(ctx, constants[[k]], parameters)
  })
}

draw_each <- function(posteriors) {
  vapply(posteriors, function(posterior) posterior$draw(), 0L)
}

# The block's new `values` of the carried columns and of the added ones, and for `observe` its `score` and `reports`.
conjugate_block <- function(ctx, compiled, constants) {
  before <- entry_posteriors(ctx, compiled, constants)
  draws <- ctx$prior_draws %||% draw_each(before)
  with_draws <- function(ids) substituted(ctx, ids, ctx$variables, draws)
  gains <- lapply(seq_along(constants), block_gains, ctx = ctx, constants = constants, compiled = compiled)
  updated <- function(posteriors, kind) {
    Map(posteriors, constants, gains, f = function(posterior, constant, gain) {
      conjugate_posterior(ctx, constant, emit(ctx, "add", posterior$parameters, with_draws(gain[[kind]])))
    })
  }
  added_values <- function(posteriors) gather(posteriors, function(one) c(one$parameters, one$moments))
  moved <- updated(before, "drawn")
  if (ctx$name != "observe") {
    return(list(values = c(with_draws(ctx$outputs), added_values(moved))))
  }

  after <- updated(moved, "scored")
  # The values of missing data stay as they were drawn.
  at <- function(ids, values) substituted(ctx, ids, c(ctx$drawn, ctx$variables), c(with_draws(ctx$drawn), values))
  # The marginal density is likelihood times prior over posterior, at any value. The posterior's mean keeps its digits.
  means <- vapply(after, function(posterior) posterior$moments[1L], 0L)
  log_ratios <- unlist(Map(moved, after, means, f = function(prior, posterior, mean) {
    emit(ctx, "subtract", prior$log_density(mean), posterior$log_density(mean))
  }))
  score <- total_of(ctx, c(at(ctx$outputs[1L], means), log_ratios))

  redrawn <- draw_each(after)
  values <- source_nodes(ctx, "state", compiled$carried)
  values[compiled$rewritten] <- at(ctx$outputs[-1L], redrawn)
  values[constant_columns(constants)] <- at(ctx$constant_values, redrawn)
  carried <- seq_len(compiled$carried)
  list(score = score, values = c(values[carried], added_values(after)), reports = values[-carried])
}

assemble_conjugate <- function(compiled, constants) {
  blocks <- open_conjugate_blocks(compiled, constants)
  made <- lapply(blocks, conjugate_block, compiled, constants)
  added <- posterior_columns(compiled, constants)
  rewritten <- with_moment_stages(compiled, blocks, made, length(added))

  # A column that is the constant itself is summarised by equation 5.16, and a function of it by its draws.
  columns <- constant_columns(constants)
  owners <- match(blocks$step$constant_values, blocks$step$variables)
  is_itself <- !is.na(owners)
  rewritten$integrated <- columns
  rewritten$moments[columns[is_itself], ] <- t(added[3:4, owners[is_itself], drop = FALSE]) - 1L
  rewritten
}
