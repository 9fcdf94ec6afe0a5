// This folder as one unit; Makevars says why.
#include "core/kernels.cpp"
#include "core/linear_algebra.cpp"
#include "core/resampler.cpp"
#include "core/scalar_ops.cpp"
#include "core/sobol.cpp"
#include "core/tails.cpp"
#include "core/team.cpp"
#include "core/weights.cpp"
