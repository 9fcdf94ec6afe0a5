#include "core/kernels.h"

#include "core/simd/paths.h"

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
#if RECKON_HAS_AVX2
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (path == "avx2" && has_avx2) {
    static const Kernels table = build(avx2::fill);
    return &table;
  }
#endif
#if RECKON_HAS_AVX512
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
