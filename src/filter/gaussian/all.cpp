// This folder as one unit; Makevars says why.
#include "filter/gaussian/belief.cpp"
#include "filter/gaussian/ensemble.cpp"
#include "filter/gaussian/filter.cpp"
#include "filter/gaussian/lineariser.cpp"
#include "filter/gaussian/mapping.cpp"
#include "filter/gaussian/quadrature.cpp"
#include "filter/gaussian/recursion.cpp"
#include "filter/gaussian/summaries.cpp"
