# pomp makes `logLik()` an S4 generic whose default is NA, which hides every S3 method. So whenever both packages are
# loaded, in either order, that generic gains a method for our results.

# S4 keeps its tables in an environment that can be written to, which a namespace cannot.
s4_definitions <- new.env()

# S4 reads only the first class of an S3 object. These are the first classes of the results that have a `logLik()`.
likelihood_classes <- c(
  "reckon_particle_filter", "reckon_gaussian_filter", "reckon_grid_filter", "reckon_control_variate_filter",
  "reckon_mle", "reckon_bayes", "reckon_sample"
)

.onLoad <- function(libname, pkgname) {
  setHook(packageEvent("pomp", "onLoad"), register_with_pomp)
  if (isNamespaceLoaded("pomp")) register_with_pomp()
}

.onUnload <- function(libpath) {
  event <- packageEvent("pomp", "onLoad")
  others <- Filter(function(hook) !identical(hook, register_with_pomp), getHook(event))
  setHook(event, others, "replace")
}

register_with_pomp <- function(...) {
  generic <- asNamespace("pomp")$logLik
  if (!methods::is(generic, "standardGeneric")) {
    return(invisible())
  }
  methods::setPackageName("reckon", s4_definitions)
  for (class in likelihood_classes) {
    methods::setOldClass(class, where = s4_definitions)
    methods::setMethod(generic, class, s3_log_likelihood, where = s4_definitions)
  }
  invisible()
}

s3_log_likelihood <- function(object, ...) stats::logLik(object, ...)
