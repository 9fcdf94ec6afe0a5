// This folder as one unit; Makevars says why.
#include "controls.cpp"
#include "design.cpp"
#include "estimator.cpp"
#include "ratio_filter.cpp"
#include "trials.cpp"
#include "twin.cpp"
