# Rscript tools/test.R [pattern]: builds the package and runs its tests, or those files that match.

script <- gsub("~+~", " ", sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)), fixed = TRUE)
root <- normalizePath(file.path(dirname(script), ".."))
source(file.path(root, "tools", "setup.R"))
set_up(root, for_tests = TRUE)

Sys.setenv(NOT_CRAN = "true")
pattern <- commandArgs(trailingOnly = TRUE)
results <- as.data.frame(testthat::test_dir(
  file.path(root, "tests", "testthat"),
  filter = if (length(pattern) > 0L) pattern[1L], package = "reckon", load_package = "installed",
  reporter = "summary", stop_on_failure = FALSE
))
# A warning that no test expected counts as a failure.
failed <- results$failed > 0L | results$error | results$warning > 0L
skipped <- results$skipped & !failed
cat(sprintf("%d passed, %d failed", sum(!failed & !skipped), sum(failed)))
cat(if (any(skipped)) sprintf(", %d skipped", sum(skipped)), "\n", sep = "")
quit(status = as.integer(any(failed)))
