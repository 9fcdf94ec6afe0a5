# Checks of arguments at the package's boundary. Each gives the value to use.

stop_argument <- function(name, wanted, value) {
  stop_reckon("argument", sprintf("`%s` must be %s, not %s.", name, wanted, show_value(value)))
}

is_number <- function(x) is.numeric(x) && length(x) == 1L && is.finite(x)

is_whole <- function(x) is_number(x) && x == round(x)

check_count <- function(x, name, most = limits$particles) {
  if (!is_whole(x) || x < 1) stop_argument(name, "a whole number of at least 1", x)
  if (x > most) {
    stop_reckon("limit", sprintf(
      "`%s` is %s, past the limit of %s. Make it smaller.", name, big_number(x), big_number(most)
    ))
  }
  as.integer(x)
}

check_number <- function(x, name, wanted, holds) {
  if (!is_number(x) || !holds(x)) stop_argument(name, wanted, x)
  as.double(x)
}

check_positive <- function(x, name) check_number(x, name, "a positive number", function(x) x > 0)

check_level <- function(level) {
  check_number(level, "level", "a number between 0 and 1", function(x) x > 0 && x < 1)
}

check_choice <- function(x, name, choices) {
  if (!rlang::is_string(x) || !x %in% choices) {
    stop_argument(name, listing(quoted(choices), "or", most = Inf), x)
  }
  x
}

check_names <- function(x, name) {
  if (is.null(x)) {
    return(character())
  }
  if (!is.character(x) || anyNA(x) || !all(nzchar(x)) || anyDuplicated(x)) {
    stop_argument(name, "a character vector of distinct names", x)
  }
  unname(x)
}

check_optional_name <- function(x, name) {
  if (!is.null(x) && !rlang::is_string(x)) stop_argument(name, "the name of one column", x)
  x
}

# Methods must take `...`, where a misspelt argument would otherwise vanish.
check_no_dots <- function(...) {
  if (...length() == 0L) {
    return(invisible())
  }
  name <- rlang::names2(as.list(substitute(list(...)))[-1L])[1L]
  if (!nzchar(name)) stop_reckon("argument", "There are too many arguments without a name.")
  known <- user_arguments(sys.parent())
  hint <- if (min(utils::adist(name, known, ignore.case = TRUE), Inf) <= min(2, nchar(name) - 1)) {
    suggest_name(name, known)
  } else if (length(known) > 0L) {
    sprintf("The arguments are %s.", listing(ticked(known), most = Inf))
  }
  stop_reckon("argument", sprintf("There is no argument `%s`.", name), hint)
}

# The arguments that a user could have given: those of the function in a frame, and of each of the package's own that
# passed its `...` down to it, less any that one of those fills in itself.
user_arguments <- function(frame) {
  known <- character()
  repeat {
    called <- sys.function(frame)
    call <- sys.call(frame)
    parent <- sys.parents()[frame]
    passes_dots <- any(vapply(as.list(call), identical, NA, quote(...)))
    is_inner <- passes_dots && parent > 0L && identical(environment(sys.function(parent)), topenv())
    own <- names(formals(called))
    if (!is_inner) {
      return(setdiff(c(own, known), "..."))
    }
    filled <- names(match.call(called, call[as.character(call) != "..."]))
    known <- setdiff(c(own, known), filled)
    frame <- parent
  }
}

check_seed <- function(seed) {
  if (is.null(seed)) {
    return(as.double(sample.int(.Machine$integer.max, 1L)))
  }
  check_number(seed, "seed", "a whole number or NULL", function(x) x == round(x) && abs(x) < 2^53)
}

check_threads <- function(threads) {
  threads <- threads %||% getOption("reckon.threads") %||% min(2L, .Call(C_engine_cores))
  check_count(threads, "threads", limits$threads)
}

check_flag <- function(x, name) {
  if (!rlang::is_bool(x)) stop_argument(name, "TRUE or FALSE", x)
  x
}

most_listed_variables <- 12L

# A name with no brackets stands for all its elements, or all its series.
choose_variables <- function(variables, known, most, argument = "variables") {
  variables <- check_names(variables %||% utils::head(known, most), argument)
  if (all(variables %in% known)) {
    return(variables)
  }
  chosen <- lapply(variables, function(name) {
    found <- if (name %in% known) name else known[startsWith(known, paste0(name, "["))]
    if (length(found) == 0L) stop_argument(argument, listing(quoted(known), "or", most_listed_variables), name)
    found
  })
  unique(unlist(chosen))
}
