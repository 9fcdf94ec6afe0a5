#!/usr/bin/env bash
# bash tools/portable.sh: compiles the sources strictly with clang++, and for aarch64. On Debian it needs clang and
# g++-aarch64-linux-gnu.
set -euo pipefail
cd "$(dirname "$0")/../src"

read -ra includes < <(Rscript -e 'linked <- c("BH", "Rcpp", "RcppEigen")
  folders <- c(R.home("include"), sapply(linked, function(name) system.file("include", package = name)))
  cat(paste("-isystem", folders[nzchar(folders)]), "\n")')
read -ra defines < <(sed -n 's/^PKG_CPPFLAGS = //p' Makevars)

for compiler in clang++ aarch64-linux-gnu-g++; do
  echo "== $compiler"
  # Debian keeps Boost among the system's own headers.
  printf '%s\n' */all.cpp filter/*/all.cpp core/kernels_*.cpp | xargs -P2 -I{} "$compiler" -std=c++17 -O2 -Wall -Wextra \
    -Wpedantic -Werror "${includes[@]}" -idirafter /usr/include "${defines[@]}" -c {} -o /dev/null
done
