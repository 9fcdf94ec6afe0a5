# Rscript tools/check-layers.R: from the package's folder, fails on an include or a call against the layering that
# CONTRIBUTING.md describes.

cpp_layers <- c("core", "graph", "model", "estimate", "filter", "infer", "predict", "control", "bind")

r_layers <- c(
  "utils", "model", "data", "method", "filter", "predict", "sample", "fit", "smooth", "control", "result", "plot",
  "reckon"
)

# The kinds of filter know nothing of each other, except that control variates pair particles with a Gaussian filter.
filter_kinds <- list(
  particle = character(), gaussian = character(), grid = character(), forward = character(),
  control_variate = c("particle", "gaussian")
)

r_header <- "^(R|Rcpp.*|Rinternals|Rmath|Rdefines|Rconfig|R_ext/.*)(\\.h)?$"

folders_of <- function(path) strsplit(dirname(path), "/", fixed = TRUE)[[1L]]

includes_of <- function(file) {
  lines <- grep("^\\s*#\\s*include", readLines(file.path("src", file)), value = TRUE)
  list(path = sub(".*[<\"](.*)[>\"].*", "\\1", lines), is_own = grepl("\"", lines, fixed = TRUE))
}

may_include <- function(from, to) {
  ranks <- match(c(from[1L], to[1L]), cpp_layers)
  if (anyNA(ranks) || ranks[2L] > ranks[1L]) {
    return(FALSE)
  }
  is_into_kind <- from[1L] == "filter" && to[1L] == "filter" && length(to) > 1L
  !is_into_kind || (length(from) > 1L && to[2L] %in% c(from[2L], filter_kinds[[from[2L]]]))
}

cpp_offences <- function(file) {
  folders <- if (dirname(file) == ".") "bind" else folders_of(file)
  includes <- includes_of(file)
  is_allowed <- vapply(includes$path, function(path) may_include(folders, folders_of(path)), NA)
  is_from_r <- grepl(r_header, includes$path)
  offends <- ifelse(is_from_r, folders[1L] != "bind", includes$is_own & !is_allowed)
  sprintf("src/%s includes %s", file, includes$path[offends])
}

definitions_in <- function(file) {
  is_definition <- function(code) is.call(code) && identical(code[[1L]], quote(`<-`))
  lapply(Filter(is_definition, as.list(parse(file.path("R", file), keep.source = FALSE))), function(code) {
    as_function <- eval(call("function", NULL, code[[3L]]))
    list(name = as.character(code[[2L]]), file = file, code = code[[3L]], uses = codetools::findGlobals(as_function))
  })
}

r_offences <- function(definitions) {
  homes <- vapply(definitions, `[[`, "", "file")
  names(homes) <- vapply(definitions, `[[`, "", "name")
  layer_of <- function(file) match(sub("[-.].*", "", file), r_layers)
  unknown <- unique(homes[is.na(layer_of(homes))])
  calls <- lapply(definitions, function(definition) {
    used <- homes[intersect(definition$uses, names(homes))]
    above <- used[which(layer_of(used) > layer_of(definition$file))]
    sprintf("R/%s: %s uses %s, of R/%s", definition$file, definition$name, names(above), above)
  })
  c(sprintf("R/%s has no layer's prefix", unknown), unlist(calls))
}

# A call of open_saved() that is a statement of its own throws the upgraded object away.
discards_upgrade <- function(code) {
  if (!is.call(code)) {
    return(FALSE)
  }
  parts <- Filter(is.call, as.list(code))
  is_opening <- function(part) is.call(part) && identical(part[[1L]], quote(open_saved))
  statements <- if (identical(code[[1L]], quote(`{`))) utils::head(as.list(code)[-1L], -1L)
  any(vapply(statements, is_opening, NA)) || any(vapply(parts, discards_upgrade, NA))
}

definitions <- do.call(c, lapply(list.files("R", "\\.R$"), definitions_in))
discarding <- Filter(function(definition) discards_upgrade(definition$code), definitions)
offences <- c(
  unlist(lapply(list.files("src", "\\.(h|cpp)$", recursive = TRUE), cpp_offences)),
  r_offences(definitions),
  sprintf("%s does not use what open_saved() gives", vapply(discarding, `[[`, "", "name"))
)
writeLines(offences)
quit(status = as.integer(length(offences) > 0L))
