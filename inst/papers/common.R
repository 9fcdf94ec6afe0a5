# What the scripts that redo the papers' tables share. Run each from this folder.

suppressPackageStartupMessages(library(reckon))
options(width = 160L, reckon.threads = 1L, cli.progress_show_after = Inf)

show_table <- function(title, table) {
  cat("\n", title, "\n", sep = "")
  print(table, digits = 5L, row.names = FALSE)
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

# Each column of tidy(run(seed)) averaged over the seeds, where `mcse` is that average's. `variance` is that of the
# means between the seeds, and `stated_variance` what the runs themselves said it was.
over_seeds <- function(run, seeds = 1:1000) {
  tables <- lapply(seeds, function(seed) tidy(run(seed), detail = TRUE))
  across <- function(name) sapply(tables, `[[`, name)
  numeric <- names(Filter(is.numeric, tables[[1L]]))
  table <- data.frame(variable = tables[[1L]]$variable, sapply(numeric, function(name) rowMeans(across(name))))
  squares <- across("mean")^2 + across("sd")^2
  table$mcse <- signif(apply(across("mean"), 1L, standard_error), 2L)
  table$stated_variance <- rowMeans(across("mcse")^2)
  table[c("variance", "variance_mcse")] <- t(apply(across("mean"), 1L, variance_with_error))
  table$square <- rowMeans(squares)
  table$square_mcse <- signif(apply(squares, 1L, standard_error), 2L)
  table[c("square_variance", "square_variance_mcse")] <- t(apply(squares, 1L, variance_with_error))
  table
}

# How many times smaller a column of variances from over_seeds() is than the crude method's. The error takes the two as
# independent.
variance_reduction <- function(crude, improved, column = "variance") {
  relative_error <- function(table) table[[paste0(column, "_mcse")]] / table[[column]]
  ratio <- crude[[column]] / improved[[column]]
  error <- ratio * sqrt(relative_error(crude)^2 + relative_error(improved)^2)
  data.frame(ratio = signif(ratio, 3L), ratio_mcse = signif(error, 2L))
}
