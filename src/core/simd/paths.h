// The vector paths that this build has. Each fills the table of kernels for its instruction set.
#ifndef RECKON_CORE_SIMD_PATHS_H
#define RECKON_CORE_SIMD_PATHS_H

#include "core/kernels.h"

#ifdef __x86_64__
#define RECKON_HAS_AVX2 1
#else
#define RECKON_HAS_AVX2 0
#endif

// Some versions of MinGW cannot describe AVX-512's registers to Windows' unwinder.
#if defined(__x86_64__) && !defined(_WIN32)
#define RECKON_HAS_AVX512 1
#else
#define RECKON_HAS_AVX512 0
#endif

namespace reckon {

namespace portable {
void fill(Kernels& table);
}
namespace avx2 {
void fill(Kernels& table);
}
namespace avx512 {
void fill(Kernels& table);
}

}  // namespace reckon

#endif
