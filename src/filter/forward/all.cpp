// This folder as one unit; Makevars says why.
#include "filter/forward/filter.cpp"
#include "filter/forward/support.cpp"
