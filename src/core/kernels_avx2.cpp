// The kernels for processors with AVX2.
#include "core/simd/prelude.h"

#if RECKON_WIDE_PATHS

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define RECKON_PATH avx2
#define RECKON_WIDTH 4
#include "core/simd/table.h"

#ifdef __clang__
#pragma clang attribute pop
#endif

#endif
