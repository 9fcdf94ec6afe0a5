// The kernels for processors with AVX-512.
#include "core/simd/prelude.h"

#if RECKON_HAS_AVX512

#ifdef __clang__
#pragma clang attribute push( \
    __attribute__((target("avx2,fma,avx512f,avx512dq,avx512bw,avx512vl"))), apply_to = function)
#else
#pragma GCC target("avx2,fma,avx512f,avx512dq,avx512bw,avx512vl")
#endif

#define RECKON_PATH avx512
#define RECKON_WIDTH 8
#include "core/simd/table.h"

#ifdef __clang__
#pragma clang attribute pop
#endif

#endif
