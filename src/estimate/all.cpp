// This folder as one unit; Makevars says why.
#include "estimate/genealogy.cpp"
#include "estimate/quantiles.cpp"
#include "estimate/run_variance.cpp"
#include "estimate/summariser.cpp"
