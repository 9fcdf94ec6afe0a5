// This folder as one unit; Makevars says why.
#include "infer/mle/climb.cpp"
#include "infer/mle/iterated.cpp"
#include "infer/mle/line.cpp"
#include "infer/mle/maximiser.cpp"
#include "infer/mle/quasi_newton.cpp"
#include "infer/mle/scan.cpp"
#include "infer/mle/surface.cpp"
#include "infer/mle/swarm.cpp"
