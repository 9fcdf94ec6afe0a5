# Translates `jump()`, and moves the states by many events at once.
#
# A table of jumps has, for each event, its `rate` as written and its `legal` rate, which is NaN if it is negative or
# infinite. For each change that an event makes, it has the `event`, the state's `column` and the `amount`.

jump_key <- function(line) sprintf(" jump %d", line)

is_jump_key <- function(key) startsWith(key, " jump ")

rate_argument <- function(code) {
  labels <- rlang::names2(as.list(code)[-1L])
  match("", labels, nomatch = match("rate", labels))
}

# The names, or elements, that a call of `jump()` changes.
jump_targets <- function(code) {
  position <- rate_argument(code)
  if (is.na(position)) character() else rlang::names2(as.list(code)[-1L])[-position]
}

# The rates are kept in the scope, where a branch that is not taken sets them to 0.
translate_jump <- function(expr, scope, ctx) {
  if (ctx$name != "flow" || !is_block_scope(scope, ctx)) {
    stop_model(ctx, "`jump()` belongs in the lines of `flow`.")
  }
  targets <- jump_targets(expr)
  if (length(targets) == 0L || !all(nzchar(targets))) {
    stop_model(ctx, "`jump()` takes a rate, and then what it adds to states by name, as in `jump(r * S, S = -1)`.")
  }
  args <- as.list(expr)[-1L]
  position <- rate_argument(expr)
  rate <- as.vector(value_of(args[[position]], scope, ctx))
  if (length(rate) == 0L) stop_empty(ctx)
  amounts <- values_of(args[-position], scope, ctx)
  report <- list(args = list(rate = rate), domains = c(rate = "rate"))
  legal <- check_domains(ctx, report$args, report$domains)$rate
  watch_statement(expr, scope, ctx, report)
  changes <- lapply(seq_along(targets), function(i) {
    columns <- jump_columns(targets[i], scope, ctx)
    jump_changes(ctx, targets[i], columns, amounts[[i]], length(rate))
  })
  line <- length(ctx$jump_lines) + 1L
  ctx$jump_lines[[line]] <- list(statement = ctx$statement, changes = do.call(rbind, changes))
  scope[[jump_key(line)]] <- c(rate, legal)
  NULL
}

# The columns of a state, or of elements of one such as `S[i]`.
jump_columns <- function(target, scope, ctx) {
  states <- ctx$layout$states
  code <- as.symbol(target)
  if (!target %in% names(states)) {
    code <- tryCatch(str2lang(target), error = function(error) NULL)
  }
  name <- if (is_indexing(code)) show_code(code[[2L]]) else target
  if (!name %in% names(states)) {
    stop_model(ctx, sprintf("`%s` is not a state, so it cannot jump.", name), suggest_name(name, names(states)))
  }
  ctx$movers[[name]] <- ctx$statement
  columns <- states[[name]]
  if (!is_indexing(code)) {
    return(c(columns))
  }
  subscripts <- read_subscripts(code, columns, scope, ctx)
  positions <- single_subscript(ctx, columns, subscripts)$fixed
  if (length(positions) == 0L) {
    stop_model(ctx, "an element that jumps needs a fixed index.")
  }
  columns[positions]
}

# A matrix with the `event`, `column` and `amount` of each change. With several events, each changes its own element of
# a state of their length, or a state of one element; or a matrix has a column of amounts for each.
jump_changes <- function(ctx, target, columns, amount, events) {
  size <- length(columns)
  count <- max(size, events)
  is_paired <- size == events || min(size, events) == 1L
  if (is_paired && length(amount) %in% c(1L, count)) {
    changes <- cbind(event = seq_len(events), column = columns, amount = as.vector(amount))
  } else if (identical(dim(amount), c(size, events))) {
    if (all(graph_nodes(ctx$graph, amount)$op == "parameter")) {
      amount <- constant(ctx, fixed_numbers(ctx, amount, "a matrix of amounts"))
    }
    changes <- cbind(event = rep(seq_len(events), each = size), column = columns, amount = as.vector(amount))
  } else {
    stop_model(ctx, sprintf(
      "%s cannot change the %s of `%s` by %s. Give a rate for each element, or a matrix with a column for each rate.",
      counted(events, "event"), counted(size, "element"), target, counted(length(amount), "amount")
    ))
  }
  changes[changes[, "amount"] != ctx$zero, , drop = FALSE]
}

jump_table <- function(ctx, scope) {
  table <- list(rate = integer(), legal = integer(), line = integer())
  changes <- cbind(event = integer(), column = integer(), amount = integer())
  for (line in seq_along(ctx$jump_lines)) {
    rates <- matrix(scope[[jump_key(line)]], ncol = 2L)
    own <- ctx$jump_lines[[line]]$changes
    own[, "event"] <- own[, "event"] + length(table$rate)
    changes <- rbind(changes, own)
    table <- Map(c, table, list(rates[, 1L], rates[, 2L], rep(line, nrow(rates))))
  }
  c(table, lapply(asplit(changes, 2L), as.integer))
}

check_jump_rates <- function(ctx, pass) {
  jumps <- pass$jumps
  if (length(jumps$rate) == 0L) {
    return(invisible())
  }
  powers <- powers_of_dt(ctx, centred(ctx, jumps$rate, pass))
  is_wrong <- if (is.finite(ctx$model$dt)) powers %in% 1 else !powers %in% c(0, Inf)
  if (any(is_wrong)) {
    ctx$statement <- ctx$jump_lines[[jumps$line[is_wrong][1L]]]$statement
    stop_model(ctx, "the rate of a jump is per unit of time, so it has no `dt`.")
  }
}

# Adds to some values, one for each column, what this many of each event would.
add_events <- function(ctx, values, jumps, counts, amounts = jumps$amount) {
  columns <- jumps$column
  if (length(columns) == 0L) {
    return(values)
  }
  terms <- scaled_counts(ctx, counts[jumps$event], amounts)
  while (length(columns) > 0L) {
    is_first <- !duplicated(columns)
    own <- columns[is_first]
    values[own] <- emit(ctx, "add", values[own], terms[is_first])
    columns <- columns[!is_first]
    terms <- terms[!is_first]
  }
  values
}

# An amount that varies may be NaN where its event cannot happen.
scaled_counts <- function(ctx, counts, amounts) {
  op <- if (all(is_literal(ctx, amounts))) "multiply" else "chain"
  emit(ctx, op, counts, amounts)
}

# A diffusion may take a rate below 0, where it counts as 0.
diffusion_rates <- function(ctx, jumps) {
  varies <- graph_nodes(ctx$graph, jumps$rate)$level == particle_level
  ifelse(varies, emit(ctx, "max", jumps$rate, ctx$zero), jumps$legal)
}

with_mean_jumps <- function(ctx, increments, pass) {
  jumps <- pass$jumps
  if (length(jumps$rate) == 0L) {
    return(increments)
  }
  rates <- if (ctx$scheme$jumps == "mean") jumps$rate else diffusion_rates(ctx, jumps)
  counts <- derive(ctx, quote(rates * dt), rates = rates)
  add_events(ctx, increments, jumps, counts, centred(ctx, jumps$amount, pass))
}

# For each change, whether its event stops when its state is 0, as an infection does without the susceptible. Such a
# state is a count. The rates are tried at arbitrary positive values of all else that they read.
is_count_change <- function(ctx, jumps) {
  states <- state_nodes_of(ctx$entry)
  nodes <- needed_nodes(ctx$graph, jumps$rate)
  is_source <- nodes$op %in% c("parameter", "step_input", "state") | is_random_op(nodes$op)
  others <- setdiff(nodes$id[is_source], states)
  trial <- new_algebra("trial")
  marks <- placeholders(trial, length(states))
  fixed <- constant(trial, 0.5 + 0.25 * sin(seq_along(others)))
  rates <- graph_import(trial$graph, ctx$graph, jumps$rate, c(states, others), c(marks, fixed))
  values <- constant(trial, 3 + sin(seq_along(states)))
  is_count <- logical(length(jumps$column))
  for (column in unique(jumps$column)) {
    own <- which(jumps$column == column)
    ids <- rates[jumps$event[own]]
    at_zero <- substituted(trial, ids, marks, replace(values, column, trial$zero))
    vanishes <- graph_nodes(trial$graph, at_zero)$value %in% c(0, NaN)
    is_count[own] <- vanishes & depends_on(trial$graph, ids, marks[column])
  }
  is_count
}

# The chemical Langevin equation (Gillespie 2000). If it `keeps_counts`, an event that would take one below 0 is cut
# short, which leaves the totals that the events conserve as they were.
with_diffusion <- function(ctx, values, jumps, keeps_counts) {
  if (length(jumps$rate) == 0L) {
    return(values)
  }
  formula <- quote(rates * dt + sqrt(rates * dt) * rnormal(rates))
  counts <- derive(ctx, formula, rates = diffusion_rates(ctx, jumps))
  if (!keeps_counts) {
    return(add_events(ctx, values, jumps, counts))
  }
  is_count <- is_count_change(ctx, jumps)
  limited <- quote(pick(x + amount * n < 0, -pmax(x, 0) / amount, n))
  for (own in split(seq_along(jumps$event), jumps$event)) {
    event <- jumps$event[own[1L]]
    for (i in own[is_count[own]]) {
      stock <- values[jumps$column[i]]
      counts[event] <- derive(ctx, limited, x = stock, amount = jumps$amount[i], n = counts[event])
    }
    changes <- lapply(jumps[c("event", "column", "amount")], `[`, own)
    values <- add_events(ctx, values, changes, counts)
  }
  values
}

# The events that each take one from the same count compete for it, as in `euler_multinomial()`. The others are
# Poisson, and no more than what is left of their counts allows.
with_leaps <- function(ctx, values, jumps) {
  if (length(jumps$rate) == 0L) {
    return(values)
  }
  amounts <- graph_nodes(ctx$graph, jumps$amount)
  is_literal <- amounts$op == "constant"
  takes <- which(is_count_change(ctx, jumps) & (!is_literal | amounts$value < 0))
  exits <- takes[is_literal[takes] & amounts$value[takes] == -1]
  exits <- exits[!duplicated(jumps$event[exits])]
  left <- derive(ctx, quote(pmax(x, 0)), x = values)
  counts <- integer(length(jumps$rate))
  for (own in split(exits, jumps$column[exits])) {
    events <- jumps$event[own]
    column <- jumps$column[own[1L]]
    counts[events] <- competing_exits(ctx, left[column], jumps$legal[events])
    left[column] <- derive(ctx, quote(x - sum(n)), x = left[column], n = counts[events])
  }
  others <- setdiff(seq_along(counts), jumps$event[exits])
  if (length(others) > 0L) {
    counts[others] <- derive(ctx, quote(rpoisson(rates * dt)), rates = jumps$legal[others])
  }
  for (i in setdiff(takes, exits)) {
    event <- jumps$event[i]
    column <- jumps$column[i]
    taken <- derive(ctx, quote(pmax(-amount, 0)), amount = jumps$amount[i])
    formula <- function(code) derive(ctx, code, x = left[column], n = counts[event], taken = taken)
    counts[event] <- formula(quote(pick(taken > 0, pmin(n, floor(x / taken)), n)))
    left[column] <- formula(quote(x - n * taken))
  }
  add_events(ctx, values, jumps, counts)
}

competing_exits <- function(ctx, stock, rates) {
  size <- emit(ctx, "floor", stock)
  formula <- quote(rbinomial(size, -expm1(-sum(rates) * dt / pmax(size, 1))))
  leavers <- derive(ctx, formula, size = size, rates = rates)
  split_count(ctx, leavers, rates)
}
