# Sets up the block particle filter, and judges its runs. src/filter/particle/block_filter.h describes it.

# What a block holds for each particle beside its columns: weights, families and room to resample and summarise.
block_bytes <- 140

as_block_spec <- function(spec) {
  compiled <- spec$compiled
  layout <- block_layout(compiled, spec$settings$blocks)
  if (!is.null(layout$problem)) refuse_method("block", layout$problem, layout$instead)
  count <- max(layout$columns, na.rm = TRUE)
  members <- split(seq_along(layout$columns), factor(layout$columns, seq_len(count)))
  blocks <- lapply(unname(members), function(columns) {
    list(columns = columns - 1L, has_static_states = any(columns %in% compiled$static_states))
  })
  model <- spec$request$model
  model$observe <- block_score_stage(compiled, layout$observed, count)
  model$scores <- FALSE
  model$written <- c(model$columns + seq_len(count) - 1L, model$written)
  model$angles <- c(model$angles, logical(count))
  model$columns <- model$columns + count
  spec <- with_request(spec, kind = "block", blocks = blocks, block_model = model)
  with_fields(spec, extra_bytes = block_bytes * count + 8 * model$columns)
}

is_block_spec <- function(spec) spec$request$kind == "block"

# For each pair of a fit's `columns`, whether they are in different blocks.
in_different_blocks <- function(fit, columns) {
  owners <- block_layout(compile_model(fit$model, fit$params), fit$settings$blocks)$columns[columns]
  differs <- outer(owners, owners, "!=")
  !is.na(differs) & differs
}

# Gives each block's log density, and then the rewritten columns. `owners` has the block of each observed element.
block_score_stage <- function(compiled, owners, count) {
  stage <- compiled$stages$score
  graph <- stage$graph
  add <- function(op, ...) graph_add(graph, op, list(...), 0L)
  terms <- split(compiled$stages$terms$outputs, factor(owners, seq_len(count)))
  zero <- graph_constants(graph, 0)
  totals <- vapply(terms, function(own) Reduce(function(total, term) add("add", total, term), own, zero), 0L)
  # An infinite density becomes NaN, which the loop reports.
  checked <- add("require", add("less", totals, graph_constants(graph, Inf)), totals)
  stage$outputs <- c(checked, stage$outputs[-1L])
  stage
}

# Adds `blocks` to the settings of `particle_filter()`, and refuses those that the block filter cannot follow.
with_blocks <- function(settings, blocks, has_threshold) {
  if (has_threshold && settings$threshold != 1) {
    problem <- "a block's step reads its neighbours without their weights, so every time must resample"
    refuse_setting("threshold", problem, "`threshold = 1`, or leave it out")
  }
  changed <- c(refresh = settings$refresh != "none", quasi = settings$quasi, rescue = settings$rescue)
  if (any(changed)) {
    problem <- "it works on whole particles, and the block filter breaks them up"
    refuse_setting(names(which(changed))[1L], problem, "another `method`, or leave it out")
  }
  replace(settings, c("threshold", "blocks"), list(1, check_unit_blocks(blocks)))
}

# A result's `details` by block: each one's `ess` and `loglik` at each time.
block_outcomes <- function(result) {
  details <- result$details
  lapply(seq_len(ncol(details)), function(b) list(ess = details[1L, b, ], loglik = details[2L, b, ]))
}

# Each block is judged as a filter of its own.
block_collapsed_times <- function(result, n) {
  times <- gather(block_outcomes(result), function(own) collapsed_times(own, n))
  sort(unique(times))
}

block_initial_ancestors <- function(spec, result) {
  count_in <- function(cloud) too_few_initial_ancestors(spec, list(state = list(cloud = cloud)))
  counts <- gather(result$state$blocks, count_in)
  if (length(counts) > 0L) min(counts)
}

# Names the blocks whose weights collapsed; NULL for any other filter.
collapsed_blocks_note <- function(spec, results) {
  if (!is_block_spec(spec)) {
    return(NULL)
  }
  blocks <- gather(results, function(result) {
    which(lengths(lapply(block_outcomes(result), collapsed_times, spec$request$n)) > 0L)
  })
  first_columns <- vapply(spec$request$blocks[sort(unique(blocks))], function(block) block$columns[1L] + 1L, 0L)
  noun <- if (length(first_columns) > 1L) "blocks" else "block"
  sprintf("That was in the %s of %s.", noun, listing(ticked(spec$columns$label[first_columns])))
}

# With fewer units than this, more particles are the better remedy for a plain filter.
fewest_units_for_blocks <- 3L

# What blocks offer a run that cannot be trusted, as the start of a sentence; NULL if nothing.
block_remedy <- function(spec) {
  if (is_block_spec(spec)) {
    return(if (length(spec$request$blocks) < count_units(spec$compiled)) "use smaller `blocks`")
  }
  is_controller <- !is.null(spec$settings$policy_particles)
  if (!isTRUE(spec$may_take_blocks) || is_controller || !is.null(spec$model$callbacks)) {
    return(NULL)
  }
  compiled <- compile_model(spec$model, spec$params)
  layout <- block_layout(compiled, 1L)
  if (is.null(layout$problem) && length(unique(layout$observed)) >= fewest_units_for_blocks) {
    sprintf("resample the %s apart with `method = \"block\"`", counted(count_units(compiled), "unit"))
  }
}
