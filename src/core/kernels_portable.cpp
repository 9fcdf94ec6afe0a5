// The kernels on 128-bit vectors, which every supported processor runs.
#include "core/simd/prelude.h"

#define RECKON_PATH portable
#define RECKON_WIDTH 2
#include "core/simd/table.h"
