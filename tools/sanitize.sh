#!/usr/bin/env bash
# bash tools/sanitize.sh [quick | pattern]: runs the tests, or those files that match, under the address and
# undefined-behaviour sanitizers, and then under the thread sanitizer.
# It needs Linux, g++ and the packages that tools/test.R installs.
#
# "quick" instruments only the engine and the particle loop, and runs the tests of threads and saved objects.
# SANITIZERS=address or SANITIZERS=thread runs just that one.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

units='%' pattern=${1:-.}
if [[ $pattern == quick ]]; then units='core/% graph/% model/% estimate/% filter/all.o filter/particle/%' pattern='^(threads|formats)$'; fi

run_under() {
  local name=$1 runtime=$2 spared=$3 folder=$work/$2
  mkdir -p "$folder/library" "$folder/reckon"
  cp -r "$root"/{DESCRIPTION,NAMESPACE,R,inst,src} "$folder/reckon"
  {
    cat "${R_MAKEVARS_USER:-/dev/null}"
    # Eigen would otherwise allocate differently in the units that are instrumented.
    echo "SANITIZE = -O1 -g1 -fsanitize=$name -fno-sanitize-recover=all -DEIGEN_MALLOC_ALREADY_ALIGNED=1"
    echo "CXX17FLAGS += \$(if \$(filter-out $spared,\$(filter $units,\$@)),\$(SANITIZE))"
    echo "LDFLAGS += \$(SANITIZE)"
  } >"$folder/Makevars"
  R_MAKEVARS_USER=$folder/Makevars R CMD INSTALL --preclean --no-test-load --no-byte-compile -l "$folder/library" \
    "$folder/reckon" >"$folder/build.log" 2>&1 || { cat "$folder/build.log"; return 1; }

  # R itself is not instrumented, so the runtime must be loaded before it; and before its C++ library's
  # exceptions can be seen, that must be too. Only R gets them, as shell scripts crash under some.
  local preload
  preload="$(g++ -print-file-name="lib$runtime.so") $(g++ -print-file-name=libstdc++.so)"
  R_LIBS=$folder/library${R_LIBS:+:$R_LIBS} NOT_CRAN=true ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
    TSAN_OPTIONS=halt_on_error=1:die_after_fork=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
    setarch -R R CMD env LD_PRELOAD="$preload" "$(R RHOME)/bin/exec/R" --no-echo --no-save --args "$root" "$pattern" <<'R'
arguments <- commandArgs(trailingOnly = TRUE)
testthat::test_dir(
  file.path(arguments[1], "tests", "testthat"), arguments[2], "summary", package = "reckon", load_package = "installed"
)
R
}

for which in ${SANITIZERS:-address thread}; do
  echo "== $which sanitizer"
  if [[ $which == address ]]; then
    run_under address,undefined,float-cast-overflow asan ''
  else
    # Watching wide vectors is a hundred times slower. The portable kernels are the same source, and are watched.
    run_under thread tsan 'core/kernels_avx%'
  fi
done
