# Reads R code as text, without translating it.

as_block <- function(statements) as.call(c(as.symbol("{"), statements))

is_assignment <- function(code) rlang::is_call(code, c("<-", "=", "~"), n = 2L)

# The name of the function that is called, or "" if there is no plain name.
head_name <- function(code) {
  is_named_call <- is.call(code) && is.symbol(code[[1L]])
  if (is_named_call) as.character(code[[1L]]) else ""
}

# The arguments of a call, but for empty ones.
call_arguments <- function(code) {
  args <- as.list(code)[-1L]
  args[!vapply(args, rlang::is_missing, NA)]
}

# The arguments of some calls that are themselves calls.
inner_calls <- function(calls) {
  parts <- lapply(calls, as.list)
  parts <- unlist(parts, recursive = FALSE, use.names = FALSE)
  parts[vapply(parts, is.call, NA)]
}

# The calls that set the name in their first argument.
setter_heads <- c("<-", "=", "~", "for")

count_setters <- function(code) sum(all.names(code) %in% setter_heads)

# The names that code may set at any depth: `whole`, or `in_part` through an index.
names_set_within <- function(code) {
  whole <- character()
  in_part <- character()
  level <- list(code)
  while (length(level) > 0L) {
    level <- level[vapply(level, count_setters, 0L) > 0L]
    is_setter <- vapply(level, head_name, "") %in% setter_heads
    for (setter in level[is_setter & lengths(level) > 2L]) {
      if (rlang::is_call(setter[[2L]], c("[", "[["))) {
        in_part <- c(in_part, utils::head(all.vars(setter[[2L]]), 1L))
      } else {
        whole <- c(whole, all.vars(setter[[2L]]))
      }
    }
    level <- inner_calls(level)
  }
  list(whole = unique(whole), in_part = unique(in_part))
}

# The calls whose arguments hold statements.
control_heads <- c("{", "if", "for", "while")

# The statements of a block in reading order, with those inside its branches and loops.
block_lines <- function(code) {
  if (!rlang::is_call(code, control_heads)) {
    return(list())
  }
  is_sequence <- rlang::is_call(code, "{")
  lines <- lapply(call_arguments(code), function(part) {
    inner <- block_lines(part)
    if (is_sequence) c(list(part), inner) else inner
  })
  do.call(c, lines, quote = TRUE)
}

# The parts of the left side of `~`, of which `c(a, b)` has several.
left_parts <- function(left) {
  if (rlang::is_call(left, "c")) {
    return(as.list(left)[-1L])
  }
  list(left)
}

# The variables that the left side of `<-` or `~` sets.
left_names <- function(left) {
  variables <- lapply(left_parts(left), all.vars)
  firsts <- lapply(variables, utils::head, 1L)
  unique(unlist(firsts))
}

# The names left of `~` in the lines of a block.
observed_names <- function(code) {
  if (rlang::is_call(code, "~", n = 2L)) {
    left_names(code[[2L]])
  } else if (rlang::is_call(code, control_heads)) {
    found <- lapply(call_arguments(code), observed_names)
    unique(unlist(found))
  }
}

# The names left of `<-` or `~` in the lines of a block.
set_names_in <- function(code) {
  if (is_assignment(code)) {
    left_names(code[[2L]])
  } else if (rlang::is_call(code, "jump")) {
    sub("\\[.*", "", jump_targets(code))
  } else if (rlang::is_call(code, control_heads)) {
    found <- lapply(call_arguments(code), set_names_in)
    unique(unlist(found))
  }
}

names_read_in <- function(code) {
  if (is_assignment(code)) {
    left <- code[[2L]]
    in_indices <- setdiff(all.vars(left), left_names(left))
    c(in_indices, all.vars(code[[3L]]))
  } else if (rlang::is_call(code, control_heads)) {
    found <- lapply(call_arguments(code), names_read_in)
    unlist(found)
  } else {
    all.vars(code)
  }
}

is_indexing <- function(code) {
  rlang::is_call(code, c("[", "[[")) && length(code) > 2L
}

# The branch that `if` takes when its condition fails.
else_branch <- function(code) {
  if (length(code) > 3L) code[[4L]] else call("{")
}

# Rewrites `if (a) return(b); rest` as `if (a) b else rest`.
without_returns <- function(code, rest = list()) {
  if (!"return" %in% all.names(code)) {
    if (length(rest) == 0L) {
      return(code)
    }
    later <- without_returns(as_block(rest))
    return(call("{", code, later))
  }
  if (rlang::is_call(code, "return", n = 1L)) {
    code[[2L]]
  } else if (rlang::is_call(code, "{")) {
    following <- as.list(code)[-(1:2)]
    without_returns(code[[2L]], c(following, rest))
  } else if (rlang::is_call(code, "if") && length(code) > 2L) {
    yes <- without_returns(code[[3L]], rest)
    no <- without_returns(else_branch(code), rest)
    call("if", code[[2L]], yes, no)
  } else {
    code
  }
}
