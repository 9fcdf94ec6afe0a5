# What the scripts that redo the papers' tables share. Run each from this folder.

suppressPackageStartupMessages(library(reckon))
options(width = 160L, reckon.threads = 1L, cli.progress_show_after = Inf)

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

quietly <- function(code) suppressWarnings(code, classes = "reckon_warning")

standard_error <- function(x) stats::sd(x) / sqrt(length(x))

# A sample's variance and the standard error of that, which allows for its kurtosis.
variance_with_error <- function(x) {
  squares <- (x - mean(x))^2
  c(variance = stats::var(x), mcse = standard_error(squares))
}

# The ratio of the means of two independent samples, and its standard error.
ratio_with_error <- function(x, y) {
  ratio <- mean(x) / mean(y)
  c(ratio = ratio, mcse = ratio * sqrt((standard_error(x) / mean(x))^2 + (standard_error(y) / mean(y))^2))
}

# Binds the data frames that a function gives for each of some values.
rows_for <- function(values, row) do.call(rbind, lapply(values, row))
