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

# Only the vignettes need these, and they are slow to build.
vignette_packages <- c("knitr", "rmarkdown")

# The packages in some fields of DESCRIPTION that are absent or too old.
missing_packages <- function(root, fields) {
  entries <- read.dcf(file.path(root, "DESCRIPTION"), fields)
  entries <- trimws(unlist(strsplit(entries[!is.na(entries)], ",")))
  names <- sub("[ (].*", "", entries)
  oldest <- ifelse(grepl(">=", entries), gsub(".*>=|[ )]", "", entries), "0.0")
  present <- mapply(names, oldest, FUN = function(name, version) {
    nzchar(system.file(package = name)) && utils::packageVersion(name) >= version
  })
  setdiff(names[!present], vignette_packages)
}

succeeds <- function(command) {
  suppressWarnings(system(command, ignore.stdout = TRUE, ignore.stderr = TRUE)) == 0L
}

# `R CMD config` itself needs make. Windows keeps its tools off the path, where only R's own commands find them.
check_compiler <- function() {
  r <- file.path(R.home("bin"), "R")
  compiler <- tryCatch(
    system2(r, c("CMD", "config", "CXX17"), stdout = TRUE, stderr = FALSE),
    warning = function(warning) NULL,
    error = function(error) NULL
  )
  is_named <- length(compiler) == 1L && nzchar(compiler)
  if (!is_named || (.Platform$OS.type == "unix" && !succeeds(paste(compiler, "--version")))) {
    stop("Install make and a C++17 compiler: r-base-dev on Debian, Xcode's tools on macOS, or Rtools.", call. = FALSE)
  }
}

# testthat needs fs, which from source needs either the libuv headers or cmake to build its own copy.
check_libuv <- function() {
  if (nzchar(system.file(package = "fs")) || getOption("pkgType") != "source") {
    return(invisible())
  }
  if (nzchar(Sys.which("cmake"))) {
    Sys.setenv(USE_BUNDLED_LIBUV = "1")
  } else if (!succeeds("pkg-config --exists libuv")) {
    stop("Install cmake, which testthat's dependency fs needs to build.", call. = FALSE)
  }
}

set_up <- function(root, for_tests = FALSE) {
  check_compiler()
  library <- writable_library()
  cores <- min(parallel::detectCores(), 8L, na.rm = TRUE)
  if (!nzchar(Sys.getenv("MAKEFLAGS"))) Sys.setenv(MAKEFLAGS = paste0("-j", cores))
  Sys.setenv(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep))
  fields <- c("Imports", "LinkingTo", if (for_tests) "Suggests")
  wanted <- missing_packages(root, fields)
  if ("testthat" %in% wanted) check_libuv()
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
    stop("Could not build reckon. See above for why.", call. = FALSE)
  }
}
