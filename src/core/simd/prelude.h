// Everything that the kernels use from outside this folder. It is included before the target is
// widened, so that the linker cannot keep a copy of shared code that the processor cannot run.
#ifndef RECKON_CORE_SIMD_PRELUDE_H
#define RECKON_CORE_SIMD_PRELUDE_H

#include <cmath>
#include <cstdint>
#include <cstring>

#include "core/accumulator_code.h"
#include "core/constants.h"
#include "core/kernels.h"
#include "core/simd/paths.h"

#if RECKON_HAS_AVX2
#include <immintrin.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#endif
