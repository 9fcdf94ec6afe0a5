#!/usr/bin/env bash
# bash tools/check-kernels.sh [native] [windows] [arm]: checks the accuracy of the vector kernels on each platform
# named, by default all. On Debian, windows needs g++-mingw-w64-x86-64-posix and wine, and arm needs
# g++-aarch64-linux-gnu and qemu-user. Emulation says nothing of speed.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# build COMPILER PROGRAM
build() {
  for source in tools/check-kernels.cpp src/core/kernels*.cpp; do
    "$1" -std=gnu++17 -O2 -Wall -Wextra -Wpedantic -Werror -Isrc -c "$source" -o "$work/$(basename "$source" .cpp).o"
  done
  "$1" -static "$work"/*.o -o "$work/$2"
}

# instructions TOOL_PREFIX UNIT PATTERN: how many instructions of a unit match
instructions() {
  "$1objdump" -d "$work/$2.o" | grep -cE "$3" || true
}

native() {
  build "${CXX:-g++}" check
  "$work/check"
}

# An aligned move of 32 bytes crashes only if the stack happens to be misaligned, so a run proves nothing.
windows() {
  build x86_64-w64-mingw32-g++-posix check.exe
  aligned=$(instructions x86_64-w64-mingw32- kernels_avx2 'vmov(aps|apd|dqa).*%ymm')
  unaligned=$(instructions x86_64-w64-mingw32- kernels_avx2 'vmov(ups|upd|dqu).*%ymm')
  echo "moves of 32 bytes: $aligned aligned, $unaligned unaligned"
  [ "$aligned" -eq 0 ]
  [ "$unaligned" -gt 0 ]
  WINEDEBUG=-all wine "$work/check.exe"
}

arm() {
  build aarch64-linux-gnu-g++ check
  for instruction in frintn frintm fsqrt fmla; do
    count=$(instructions aarch64-linux-gnu- kernels_portable "$instruction\s+v[0-9]+\.2d")
    echo "$instruction: $count"
    [ "$count" -gt 0 ]
  done
  qemu-aarch64 "$work/check"
}

[ $# -gt 0 ] || set -- native windows arm
for platform in "$@"; do
  echo "== $platform"
  case "$platform" in
    native | windows | arm) "$platform" ;;
    *) echo "unknown platform" >&2 && exit 2 ;;
  esac
done
