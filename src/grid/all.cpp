// This folder as one unit; Makevars says why.
#include "density.cpp"
#include "filter.cpp"
#include "grid.cpp"
#include "prediction.cpp"
