// Everything that the kernels use from outside this folder. It is included before the target is
// widened, so that the linker cannot keep a copy of shared code that the processor cannot run.
#ifndef RECKON_CORE_SIMD_PRELUDE_H
#define RECKON_CORE_SIMD_PRELUDE_H

#include <cmath>
#include <cstdint>
#include <cstring>

#include "core/constants.h"
#include "core/kernels.h"

#if RECKON_WIDE_PATHS
#include <immintrin.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#endif

#endif
