// This folder as one unit; Makevars says why.
#include "filter/grid/density.cpp"
#include "filter/grid/filter.cpp"
#include "filter/grid/grid.cpp"
#include "filter/grid/prediction.cpp"
