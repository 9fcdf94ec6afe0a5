// This folder as one unit; Makevars says why.
#include "chains.cpp"
#include "moments.cpp"
