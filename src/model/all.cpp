// This folder as one unit; Makevars says why.
#include "model/model.cpp"
#include "model/transition.cpp"
