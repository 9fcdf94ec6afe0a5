// The kernels on 128-bit vectors, which every supported processor runs: SSE2, or NEON on ARM.
#include "core/simd/prelude.h"

#define RECKON_PATH portable
#define RECKON_WIDTH 2
#include "core/simd/table.h"
