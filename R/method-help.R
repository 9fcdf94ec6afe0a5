#' Every filter, and when to use it
#'
#' Start with [particle_filter()], whose default chooses among its own methods and says which it took. This table is for
#' choosing yourself. A method that does not apply to a model is an error that names one that does.
#'
#' `r method_overview()`
#'
#' An *exact* likelihood has no error. An *unbiased* one is a random estimate whose expectation is the likelihood, which
#' is what [fit_bayes()] needs for an exact posterior; its logarithm is low by about half its variance. An *approximate*
#' one has an error that `mcse` leaves out. So has one that is *exact if linear*, unless the model is linear and
#' Gaussian. The options `refresh` and `rescue` add a small bias to any particle method.
#'
#' @seealso Each function's page says how its methods work, and `vignette("filters")` shows them at work. [fit_mle()],
#'   [fit_bayes()], [smooth_states()] and [predict()][predict.reckon_model()] list their own methods.
#' @name reckon_methods
NULL

filter_verbs <- c(
  particle = "particle_filter",
  gaussian = "gaussian_filter",
  grid = "grid_filter",
  control_variate = "control_variate_filter"
)

# All of `method_table`, as a table in Markdown.
method_overview <- function() {
  lines <- lapply(names(filter_verbs), function(kind) {
    rows <- method_table[[kind]]
    sprintf(
      "| [%s()] | `\"%s\"` | %s | %s | %s |",
      filter_verbs[[kind]], names(rows), pluck(rows, "use_when", ""), vapply(rows, describe_needs, ""),
      pluck(rows, "likelihood", "")
    )
  })
  header <- c("| Function | `method` | Use it when | It needs | Its likelihood is |", "|---|---|---|---|---|")
  paste(c(header, unlist(lines)), collapse = "\n")
}

describe_needs <- function(row) {
  if (length(row$needs) == 0L) {
    return("nothing more")
  }
  paste(pluck(requirements[row$needs], "wording", ""), collapse = "; ")
}

# One kind's rows, as a list in Markdown.
method_help <- function(kind) {
  rows <- method_table[[kind]]
  items <- sprintf("* `\"%s\"` %s. Use it when %s.", names(rows), pluck(rows, "how", ""), pluck(rows, "use_when", ""))
  pointer <- "[reckon_methods] says what each needs of a model, and whether its likelihood is unbiased."
  paste(c(items, "", pointer), collapse = "\n")
}
