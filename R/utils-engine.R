# Calls into the C++ engine.

engine_paths <- function() .Call(C_engine_paths)

vector_path <- function() {
  available <- engine_paths()
  path <- getOption("reckon.simd") %||% available[1L]
  check_choice(path, "getOption(\"reckon.simd\")", c("avx512", "avx2", "portable"))
  if (!path %in% available) {
    stop_reckon("argument", sprintf(
      "This machine cannot run the %s path. Set `options(reckon.simd = )` to %s.",
      quoted(path), listing(c(quoted(available), "NULL"), "or")
    ))
  }
  path
}
