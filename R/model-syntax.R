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
