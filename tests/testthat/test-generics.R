test_that("logLik() keeps its value beside pomp, whichever is loaded first", {
  skip_if_not_installed("callr")
  # A stand-in for pomp, with the same generic and default.
  source <- withr::local_tempdir()
  library <- withr::local_tempdir()
  dir.create(file.path(source, "R"))
  writeLines(c("Package: pomp", "Version: 1.0", "Imports: methods, stats"), file.path(source, "DESCRIPTION"))
  writeLines(c("import(methods)", "importFrom(stats, logLik)", "export(logLik)"), file.path(source, "NAMESPACE"))
  code <- c("setGeneric('logLik')", "setMethod('logLik', 'ANY', function(object, ...) NA_real_)")
  writeLines(code, file.path(source, "R", "generic.R"))
  callr::rcmd("INSTALL", c("--no-test-load", "-l", library, source), fail_on_status = TRUE)
  nile <- example_model("nile")
  results <- list(
    particle_filter(nile, Nile), gaussian_filter(nile, Nile), grid_filter(nile, Nile[1:3]),
    control_variate_filter(nile, Nile[1:3], seed = 1), fit_mle(nile, Nile, list(sd_flow = c(0, Inf)), 1, "gaussian"),
    mc_sample(quote(x ~ gamma(3, 1)), n = 500, seed = 1)
  )
  for (packages in list(c("reckon", "pomp"), c("pomp", "reckon"))) {
    values <- callr::r(libpath = c(library, .libPaths()), args = list(packages, results), function(packages, results) {
      for (package in packages) library(package, character.only = TRUE)
      c(vapply(results, function(result) c(logLik(result)), 0), logLik(1))
    })
    expect_identical(values, c(vapply(results, function(result) c(logLik(result)), 0), NA))
  }
})
