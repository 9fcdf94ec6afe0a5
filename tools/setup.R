# Installs what is missing, then the package itself. Sourced by the other scripts in this folder.

# The user's configured mirror, else the first that R lists.
cran_repositories <- function() {
  repos <- getOption("repos")
  repos <- repos[repos != "@CRAN@"]
  if (length(repos) > 0L && !"@CRAN@" %in% getOption("repos")) {
    return(repos)
  }
  c(CRAN = utils::getCRANmirrors(local.only = TRUE)$URL[1L], repos)
}

# The first library if it can be written to, else the user's personal one.
writable_library <- function() {
  library <- .libPaths()[1L]
  probe <- tempfile("probe", library)
  if (dir.create(probe, showWarnings = FALSE)) {
    unlink(probe, recursive = TRUE)
    return(library)
  }
  library <- path.expand(strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep, fixed = TRUE)[[1L]][1L])
  dir.create(library, recursive = TRUE, showWarnings = FALSE)
  .libPaths(c(library, .libPaths()))
  library
}

# The packages in some fields of DESCRIPTION that are absent or too old.
missing_packages <- function(root, fields) {
  entries <- read.dcf(file.path(root, "DESCRIPTION"), fields)
  entries <- trimws(unlist(strsplit(entries[!is.na(entries)], ",")))
  names <- sub("[ (].*", "", entries)
  oldest <- ifelse(grepl(">=", entries), gsub(".*>=|[ )]", "", entries), "0.0")
  present <- mapply(names, oldest, FUN = function(name, version) {
    nzchar(system.file(package = name)) && utils::packageVersion(name) >= version
  })
  unique(names[!present])
}

set_up <- function(root, for_tests = FALSE) {
  library <- writable_library()
  cores <- min(parallel::detectCores(), 8L, na.rm = TRUE)
  if (!nzchar(Sys.getenv("MAKEFLAGS"))) Sys.setenv(MAKEFLAGS = paste0("-j", cores))
  Sys.setenv(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep))
  # testthat needs fs, which from source needs either the libuv headers or cmake to build its own copy.
  if (nzchar(Sys.which("cmake"))) Sys.setenv(USE_BUNDLED_LIBUV = "1")
  fields <- c("Imports", "LinkingTo", if (for_tests) "Suggests")
  wanted <- missing_packages(root, fields)
  if (length(wanted) > 0L) {
    utils::install.packages(wanted, library, cran_repositories(), Ncpus = cores)
    wanted <- missing_packages(root, fields)
    if (length(wanted) > 0L) stop("Could not install ", toString(wanted), ". See above for why.", call. = FALSE)
  }
  message("Building reckon into ", library)
  log <- tempfile(fileext = ".log")
  arguments <- c("CMD", "INSTALL", "--preclean", "--clean", "--strip", "-l", shQuote(library), shQuote(root))
  if (system2(file.path(R.home("bin"), "R"), arguments, stdout = log, stderr = log) != 0L) {
    writeLines(readLines(log))
    stop("Could not build reckon. It needs a C++17 compiler.", call. = FALSE)
  }
}
