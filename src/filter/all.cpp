// This folder as one unit; Makevars says why.
#include "filter/cloud.cpp"
