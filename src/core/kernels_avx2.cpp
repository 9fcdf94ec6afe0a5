// The kernels for processors with AVX2.
#include "core/simd/prelude.h"

#if RECKON_HAS_AVX2

// On Windows, GCC spills 32-byte vectors with aligned moves to a stack that it aligns to only 16
// (GCC bug 54412). These macros make the assembler use the unaligned moves, which are as fast.
#if defined(_WIN32) && !defined(__clang__)
__asm__(
    ".macro vmovapd operands:vararg\n vmovupd \\operands\n.endm\n"
    ".macro vmovaps operands:vararg\n vmovups \\operands\n.endm\n"
    ".macro vmovdqa operands:vararg\n vmovdqu \\operands\n.endm\n");
#endif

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
