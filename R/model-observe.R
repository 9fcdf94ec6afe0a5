# Translates `~` in `observe`. An observed name then stands for its datum, or for a draw where that
# is missing, so one graph serves to filter, to simulate and to forecast.

# The scope keeps these nodes for each observed element, so that branches merge them like any value.
# `below` and `up_to` are the probabilities of less than the datum and of no more.
observation_parts <- c("score", "value", "draw", "below", "up_to")

observation_key <- function(label) sprintf(" ~%s", label)

is_observation_key <- function(key) startsWith(key, " ~")

observation_label <- function(key) substring(key, 3L)

# The names left of `~` anywhere in a block.
observed_names <- function(code) {
  if (!is.call(code)) {
    return(character())
  }
  if (rlang::is_call(code, "~", n = 2L)) {
    left <- if (rlang::is_call(code[[2L]], "c")) as.list(code[[2L]])[-1L] else list(code[[2L]])
    return(unique(unlist(lapply(left, function(x) utils::head(all.vars(x), 1L)))))
  }
  if (rlang::is_call(code, c("{", "if", "for"))) {
    unique(unlist(lapply(as.list(code)[-1L], observed_names)))
  }
}

observed_labels <- function(targets, size, scope, ctx) {
  labels <- unlist(lapply(targets, function(target) {
    if (length(ctx$calls) > 0L || !target$name %in% ctx$layout$observed_names) {
      stop_model(ctx, "in `observe`, each `~` must be a line of the block itself.")
    }
    if (!is.null(target$subscript$chosen)) stop_model(ctx, "an observed element needs a fixed index.")
    if (is.null(target$subscript)) {
      element_labels(target$name, integer(target$size %||% size))
    } else {
      sprintf("%s[%d]", target$name, target$subscript$fixed)
    }
  }))
  again <- duplicated(labels) | vapply(observation_key(labels), exists, NA, envir = scope)
  if (any(again)) stop_model(ctx, sprintf("`%s` is observed twice.", labels[again][1L]))
  labels
}

translate_observation <- function(expr, targets, scope, ctx) {
  custom <- rlang::is_call(expr[[3L]], "log_density")
  distribution <- if (custom) {
    if (ctx$gaussian) stop_not_gaussian(ctx, "`log_density()` gives no mean and variance.")
    list(size = targets_size(targets) %||% 1L, support = "real")
  } else {
    read_distribution(expr[[3L]], targets_size(targets), scope, ctx)
  }
  labels <- observed_labels(targets, distribution$size, scope, ctx)
  y <- step_input(ctx, paste0("data:", labels))
  seen <- derive(ctx, quote(!is_missing(y)), y = y)
  parts <- if (custom) {
    write_targets(targets, y, scope, ctx)
    custom_observation(expr[[3L]], y, seen, scope, ctx)
  } else {
    drawn_observation(distribution, y, seen, ctx)
  }
  watch_statement(expr, scope, ctx, distribution)
  write_targets(targets, parts$value, scope, ctx)
  nodes <- do.call(cbind, parts[observation_parts])
  for (i in seq_along(labels)) {
    assign(observation_key(labels[i]), nodes[i, ], envir = scope)
    note_observed(ctx, labels[i], distribution)
  }
  NULL
}

custom_observation <- function(expr, y, seen, scope, ctx) {
  score <- value_of(match_arguments(expr, list(expr = needed), ctx)$expr, scope, ctx)
  if (length(score) == 1L) {
    # One density for several elements counts once, unless all of them are missing.
    seen <- reduce_all(ctx, "logical_or", seen)
  } else if (length(score) != length(y)) {
    stop_model(ctx, "`log_density()` must give one value, or one for each element on the left.")
  }
  nothing <- rep(ctx$zero, length(y))
  score <- replace(nothing, seq_along(score), emit(ctx, "select", seen, score, ctx$zero))
  list(score = score, value = y, draw = nothing, below = nothing, up_to = nothing)
}

drawn_observation <- function(distribution, y, seen, ctx) {
  if_seen <- function(x) as.vector(emit(ctx, "select", seen, x, ctx$zero))
  draw <- as.vector(distribution$draw())
  parts <- if (is.null(distribution$condition)) {
    list(score = distribution$log_density(y), value = as.vector(emit(ctx, "select", seen, y, draw)))
  } else {
    distribution$condition(y, seen)
  }
  if (is.null(distribution$log_mass)) {
    datum <- if (isTRUE(distribution$angle)) emit(ctx, "wrap", y) else y
    below <- emit(ctx, "less", draw, datum)
    up_to <- emit(ctx, "less_equal", draw, datum)
  } else {
    probability <- function(x) emit(ctx, "exp", distribution$log_mass(constant(ctx, -Inf), x))
    below <- probability(just_below(ctx, distribution, y))
    up_to <- probability(y)
  }
  list(
    score = if_seen(parts$score), value = parts$value, draw = draw, below = if_seen(below),
    up_to = if_seen(up_to)
  )
}

# What the data and the results need to know of an observed element. Of two branches, only what
# both agree on is kept.
note_observed <- function(ctx, label, distribution) {
  facts <- list(
    support = distribution$support, angle = isTRUE(distribution$angle),
    levels = distribution$levels %||% 0L, drawable = !is.null(distribution$draw)
  )
  other <- ctx$observed[[label]]
  if (!is.null(other)) {
    plain <- list(support = "real", angle = FALSE, levels = 0L, drawable = FALSE)
    differs <- !mapply(identical, facts, other)
    facts[differs] <- plain[differs]
  }
  ctx$observed[[label]] <- facts
}

assemble_observations <- function(ctx, reports) {
  layout <- ctx$layout
  labels <- as.character(names(ctx$observed))
  nodes <- vapply(
    observation_key(labels), function(key) unname(ctx$scope[[key]]),
    stats::setNames(integer(5L), observation_parts)
  )
  part <- function(name) unname(nodes[name, ])
  lagged <- intersect(layout$observed_names, names(layout$lags))
  check_observed_lags(ctx, lagged)
  rewrites <- shift_lags(ctx, integer(), mget(lagged, ctx$scope))
  rewrites <- c(rewrites, rep(NA_integer_, length(layout$labels) - length(rewrites)))
  rewrites <- c(rewrites, add_reports(ctx, reports))
  rewritten <- which(!is.na(rewrites))
  scores <- part("score")
  waits <- find_waits(ctx, scores, lagged)
  data <- if (length(labels) > 0L) step_input(ctx, paste0("data:", labels))
  for (wait in waits) {
    ready <- derive(ctx, quote(min(age) >= k), age = step_input(ctx, wait$ages), k = constant(ctx, wait$rows))
    scores[wait$observed] <- emit(ctx, "select", ready, scores[wait$observed], ctx$zero)
    data[wait$observed] <- emit(ctx, "require", ready, data[wait$observed])
  }
  drawable <- pluck(ctx$observed, "drawable", NA)
  list(
    observed = list(
      label = labels, support = pluck(ctx$observed, "support", ""), drawable = drawable,
      angle = pluck(ctx$observed, "angle", NA), levels = pluck(ctx$observed, "levels", 0L)
    ),
    rewritten = rewritten, waits = waits,
    lagged = unlist(lapply(lagged, function(name) element_labels(name, ctx$scope[[name]]))),
    outputs = list(
      score = c(reduce_all(ctx, "add", c(ctx$zero, scores)), rewrites[rewritten]),
      draw = c(rewrites[rewritten], part(if (ctx$gaussian) "draw" else "value")[drawable]),
      terms = scores, data = as.integer(data),
      forecast = c(nodes[c("draw", "below", "up_to"), ])
    )
  )
}

check_observed_lags <- function(ctx, lagged) {
  layout <- ctx$layout
  for (name in setdiff(names(layout$observed_starts), lagged)) stop_shared_name(ctx, name)
  for (name in lagged) {
    if (length(final_value(ctx, name)) != length(layout$lags[[name]][[1L]])) {
      stop_model(ctx, sprintf(
        "`prev(%s)` needs the length of `%s`. Give `%s` its starting value in `init`.", name, name, name
      ))
    }
  }
}

# With no starting value in `init`, the first observations only start the lags. Each wait names the
# `observed` elements that are not scored until some `ages` reach a number of `rows`.
find_waits <- function(ctx, scores, lagged) {
  waits <- list()
  for (name in setdiff(lagged, names(ctx$layout$observed_starts))) {
    lags <- ctx$layout$lags[[name]]
    ages <- paste0("age:", element_labels(name, lags[[1L]]))
    for (k in seq_along(lags)) {
      needs <- which(graph_depends(ctx$graph, scores, read_columns(ctx, lags[[k]]), FALSE))
      if (length(needs) > 0L) waits[[length(waits) + 1L]] <- list(observed = needs, ages = ages, rows = k)
    }
  }
  waits
}
