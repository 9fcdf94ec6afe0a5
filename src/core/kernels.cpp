#include "core/kernels.h"

namespace reckon {
namespace {

Kernels build(void (*fill)(Kernels&)) {
  Kernels table{};
  fill_scalar_ops(table);
  fill(table);
  return table;
}

}  // namespace

const Kernels* find_kernels(std::string_view path) {
  if (path == "portable") {
    static const Kernels table = build(portable::fill);
    return &table;
  }
#if RECKON_WIDE_PATHS
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (path == "avx2" && has_avx2) {
    static const Kernels table = build(avx2::fill);
    return &table;
  }
  if (path == "avx512" && has_avx2 && __builtin_cpu_supports("avx512f") &&
      __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw") &&
      __builtin_cpu_supports("avx512vl")) {
    static const Kernels table = build(avx512::fill);
    return &table;
  }
#endif
  return nullptr;
}

}  // namespace reckon
