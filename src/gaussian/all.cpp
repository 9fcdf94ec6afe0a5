// This folder as one unit; Makevars says why.
#include "belief.cpp"
#include "ensemble.cpp"
#include "filter.cpp"
#include "lineariser.cpp"
#include "mapping.cpp"
#include "quadrature.cpp"
