// This folder as one unit; Makevars says why.
#include "filter/cloud.cpp"
#include "filter/panel.cpp"
#include "filter/simulator.cpp"
