# Foresees the passes that code will make through loops and functions, so that a block past the limit is refused
# before it is unrolled. The count is a lower bound: what cannot be known in advance counts for nothing here, and
# `count_passes()` meets it during the translation.
#
# Only ranges and conditions are evaluated, with the names that they read. That is done by the translator itself, in
# a context of its own called `trial`, so the block's graph is untouched. Each name of a trial's scope is bound
# lazily, which also shows whether a count depended on it.

# A loop is counted pass by pass only if a sample of its passes suggests this share of the limit.
share_worth_counting <- 0.05

# As `init`, a trial cannot add lags to the model.
new_trial <- function(ctx) {
  trial <- new_context("init", NULL, ctx$model, ctx$params)
  trial$counts <- new.env(parent = emptyenv())
  trial$arguments_read <- list()
  trial
}

check_passes_ahead <- function(statements, scope, ctx) {
  trial <- new_trial(ctx)
  trial_scope <- new.env(parent = emptyenv())
  for (name in intersect(all.vars(as_block(statements)), scope_names(scope))) {
    bind_import(name, get(name, envir = scope), trial_scope, ctx, trial)
  }
  passes <- ctx$passes
  for (statement in statements) {
    ahead <- tryCatch(
      fewest_passes(statement, trial_scope, trial),
      reckon_error = function(error) NULL
    )
    # The translation will say what is wrong with this line.
    if (is.null(ahead)) break
    passes <- passes + ahead
    if (passes > limits$passes) {
      if (!ctx$in_loop) ctx$statement <- statement
      stop_passes(ctx)
    }
    trial_scope <- scope_after(statement, trial_scope, trial)
  }
}

# The loops and the calls of the user's functions that are written in some code.
count_repeaters <- function(code, ctx) {
  repeaters <- c("for", names(ctx$model$functions))
  sum(all.names(code) %in% repeaters)
}

# `repeats` is how often the enclosing loops run this code.
fewest_passes <- function(code, scope, trial, repeats = 1) {
  if (!is.call(code) || count_repeaters(code, trial) == 0L) {
    return(0)
  }
  # These may make no pass at all.
  if (rlang::is_call(code, c("while", "function"))) {
    return(0)
  }
  if (rlang::is_call(code, "{")) {
    return(sequence_passes(code, scope, trial, repeats))
  }
  if (rlang::is_call(code, "for", n = 3L)) {
    return(loop_passes(code, scope, trial, repeats))
  }
  if (rlang::is_call(code, "if") && length(code) > 2L) {
    return(branch_passes(code, scope, trial, repeats))
  }
  expression_passes(code, scope, trial, repeats)
}

sequence_passes <- function(code, scope, trial, repeats) {
  passes <- 0
  for (statement in call_arguments(code)) {
    passes <- passes + fewest_passes(statement, scope, trial, repeats)
    scope <- scope_after(statement, scope, trial)
  }
  passes
}

# A literal condition translates one branch, and any other both.
branch_passes <- function(code, scope, trial, repeats) {
  scope <- forget_names_set(code[[2L]], scope)
  passes <- fewest_passes(code[[2L]], scope, trial, repeats)
  branches <- as.list(code)[-(1:2)]
  if (count_repeaters(as_block(branches), trial) == 0L) {
    return(passes)
  }
  test <- try_value(code[[2L]], scope, trial)
  if (length(test) != 1L) {
    return(passes)
  }
  decided <- literal_numbers(trial, test)
  if (!is.null(decided)) {
    branches <- if (decided != 0) branches[1L] else branches[-1L]
  }
  for (branch in branches) {
    passes <- passes + fewest_passes(branch, scope, trial, repeats)
  }
  passes
}

loop_passes <- function(code, scope, trial, repeats) {
  scope <- forget_names_set(code[[3L]], scope)
  range <- try_value(code[[3L]], scope, trial) %||% shortest_range(code[[3L]], scope, trial)
  size <- length(range)
  body <- code[[4L]]
  if (size == 0L || !is.symbol(code[[2L]]) || count_repeaters(body, trial) == 0L) {
    return(size)
  }
  counter <- as.character(code[[2L]])
  scope <- forget_names_set(body, scope)
  repeats <- repeats * size
  reads <- new.env(parent = emptyenv())
  inner_passes <- function(i) {
    inner <- new.env(parent = scope)
    bind_lazily(counter, function() range[[i]], inner, reads)
    fewest_passes(body, inner, trial, repeats)
  }
  first <- inner_passes(1L)
  if (length(reads) == 0L) {
    return(size * (1 + first))
  }
  sampled <- unique(c(1, ceiling(size / 2), size))
  inner <- c(first, vapply(sampled[-1L], inner_passes, 0))
  passes <- size + sum(inner)
  if (repeats * (1 + max(inner)) < share_worth_counting * limits$passes) {
    return(passes)
  }
  for (i in seq_len(size)[-sampled]) {
    if (passes > limits$passes) break
    passes <- passes + inner_passes(i)
  }
  passes
}

# The expression is searched level by level, as a long sum is too deep for recursion.
expression_passes <- function(code, scope, trial, repeats) {
  parts <- if (is_assignment(code)) call_arguments(code) else list(code)
  scope <- forget_names_set(as_block(parts), scope)
  passes <- 0
  level <- list(code)
  while (length(level) > 0L) {
    is_statement <- vapply(level, rlang::is_call, NA, c(control_heads, "function"))
    for (statement in level[is_statement]) {
      # `code` itself comes here only if it is a malformed loop or branch.
      is_inner <- !identical(statement, code)
      if (is_inner) passes <- passes + fewest_passes(statement, scope, trial, repeats)
    }
    level <- level[!is_statement]
    for (part in level) {
      passes <- passes + call_passes(part, scope, trial, repeats)
    }
    level <- inner_calls(level)
  }
  passes
}

# The passes of one call of a user's function, without those of its arguments.
call_passes <- function(code, scope, trial, repeats) {
  name <- head_name(code)
  source <- trial$model$functions[[name]]
  if (is.null(source)) {
    return(0)
  }
  if (count_repeaters(source$body, trial) == 0L) {
    return(1)
  }
  reads <- new.env(parent = emptyenv())
  local <- argument_scope(code, source, scope, trial, reads)
  # A count holds for every call that agrees in the arguments that were read.
  key <- function(read) {
    values <- lapply(lapply(read, as.symbol), try_value, local, trial)
    rlang::hash(list(name, read, values))
  }
  known <- trial$counts[[key(trial$arguments_read[[name]])]]
  if (!is.null(known)) {
    return(known)
  }
  trial$recursion <- c(trial$recursion, name)
  if (length(trial$recursion) > limits$nesting) stop_nesting(trial)
  passes <- 1 + fewest_passes(without_returns(source$body), local, trial, repeats)
  trial$recursion <- utils::head(trial$recursion, -1L)
  read <- union(trial$arguments_read[[name]], names(reads))
  trial$arguments_read[name] <- list(read)
  trial$counts[[key(read)]] <- passes
  passes
}

# The scope in which a function's body starts.
argument_scope <- function(code, source, scope, trial, reads) {
  args <- function_arguments(code, source, trial)
  local <- new.env(parent = emptyenv())
  for (name in names(source$formals)) {
    if (name %in% names(args)) {
      bind_code(name, args[[name]], scope, local, trial, reads)
    } else {
      bind_default(name, source$formals[[name]], local, trial, reads)
    }
  }
  local
}

# A default that reads no name is the same in every scope.
bind_default <- function(name, default, local, trial, reads) {
  if (length(all.vars(default)) > 0L) {
    return(bind_lazily(name, stop_unforeseen, local, reads))
  }
  bind_code(name, default, emptyenv(), local, trial, reads)
}

# What a range holds at the least, if it runs up to the length of a vector whose elements have been set since it was
# known. Such a vector may have grown, but cannot have shrunk.
shortest_range <- function(code, scope, trial) {
  if (rlang::is_call(code, "seq_along", n = 1L)) {
    code <- call("seq_len", call("length", code[[2L]]))
  }
  if (rlang::is_call(code, "seq_len", n = 1L)) {
    code <- call(":", 1, code[[2L]])
  }
  is_redefined <- count_repeaters(code, trial) > 0L
  if (is_redefined || !rlang::is_call(code, ":", n = 2L) || !rises_with_length(code[[3L]])) {
    return(NULL)
  }
  name <- all.vars(code[[3L]])
  from <- try_value(code[[2L]], scope, trial)
  to <- try_value(code[[3L]], scope_before_growth(name, scope), trial)
  ends <- literal_numbers(trial, as.integer(c(from, to)))
  if (length(ends) == 2L && length(to) == 1L && ends[1L] <= ends[2L]) {
    try_value(call(":", ends[1L], ends[2L]), scope, trial)
  }
}

rises_with_length <- function(code) {
  is_offset <- rlang::is_call(code, c("+", "-"), n = 2L) && is.numeric(code[[3L]])
  if (is_offset || rlang::is_call(code, "(", n = 1L)) {
    return(rises_with_length(code[[2L]]))
  }
  rlang::is_call(code, c("length", "nrow", "ncol"), n = 1L) && rlang::is_symbol(code[[2L]])
}

# A trial's scope ---------------------------------------------------------------------------------------------------

# Under this key a scope lists the names that it hides only because elements of them were set.
grown_key <- " grown"

stop_unforeseen <- function() stop_reckon("model", "This value is not known in advance.")

# NULL if the value cannot be known in advance.
try_value <- function(code, scope, trial) {
  depth <- trial$depth
  calls <- trial$calls
  tryCatch(
    value_of(code, new.env(parent = scope), trial),
    reckon_error = function(error) {
      trial$depth <- depth
      trial$calls <- calls
      NULL
    }
  )
}

# Binds a name to what `compute()` gives when it is first read, and notes that read in the environment `reads`.
bind_lazily <- function(name, compute, scope, reads = NULL) {
  force(name)
  force(compute)
  force(reads)
  value <- NULL
  read <- function() {
    if (!is.null(reads)) assign(name, TRUE, envir = reads)
    if (is.null(value)) value <<- compute()
    value
  }
  makeActiveBinding(name, read, scope)
}

bind_code <- function(name, code, from, scope, trial, reads = NULL) {
  force(from)
  # The brackets count as nesting, which ends a very long chain of names.
  code <- call("(", code)
  compute <- function() value_of(code, new.env(parent = from), trial)
  bind_lazily(name, compute, scope, reads)
}

bind_import <- function(name, ids, scope, ctx, trial) {
  force(ids)
  compute <- function() {
    if (anyNA(ids)) stop_unforeseen()
    copies <- graph_import(trial$graph, ctx$graph, ids, integer(), integer())
    attributes(copies) <- attributes(ids)
    copies
  }
  bind_lazily(name, compute, scope)
}

scope_after <- function(statement, scope, trial) {
  is_plain <- rlang::is_call(statement, c("<-", "="), n = 2L) &&
    is.symbol(statement[[2L]]) &&
    count_setters(statement) == 1L
  if (!is_plain) {
    return(forget_names_set(statement, scope))
  }
  after <- new.env(parent = scope)
  for (name in all.vars(statement[[2L]])) {
    bind_code(name, statement[[3L]], scope, after, trial)
  }
  after
}

forget_names_set <- function(code, scope) {
  if (count_setters(code) == 0L) {
    return(scope)
  }
  set <- names_set_within(code)
  after <- new.env(parent = scope)
  for (name in union(set$whole, set$in_part)) {
    makeActiveBinding(name, stop_unforeseen, after)
  }
  after[[grown_key]] <- setdiff(set$in_part, set$whole)
  after
}

# The scope that holds a name's value from before its elements were set.
scope_before_growth <- function(name, scope) {
  while (length(name) == 1L && !identical(scope, emptyenv())) {
    is_bound <- name %in% names(scope)
    if (is_bound && !name %in% scope[[grown_key]]) break
    scope <- parent.env(scope)
  }
  scope
}
