# What the scripts that redo the papers' tables share. Run each from this folder.

suppressPackageStartupMessages(library(reckon))
options(width = 140L, cli.progress_show_after = Inf)

show_table <- function(title, table) {
  cat("\n", title, "\n", sep = "")
  print(table, digits = 5L, row.names = FALSE)
}

# Each column of tidy(run(seed)) averaged over the seeds, with the `variance` of the means between them.
over_seeds <- function(run, seeds = 1:1000) {
  tables <- lapply(seeds, function(seed) tidy(run(seed), detail = TRUE))
  across <- function(name) sapply(tables, `[[`, name)
  numeric <- names(Filter(is.numeric, tables[[1L]]))
  data.frame(
    variable = tables[[1L]]$variable, sapply(numeric, function(name) rowMeans(across(name))),
    variance = apply(across("mean"), 1L, stats::var), second_moment = rowMeans(across("mean")^2 + across("sd")^2)
  )
}
