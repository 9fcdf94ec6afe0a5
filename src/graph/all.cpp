// This folder as one unit; Makevars says why.
#include "graph/calculus.cpp"
#include "graph/graph.cpp"
#include "graph/machine.cpp"
#include "graph/program.cpp"
#include "graph/ranges.cpp"
#include "graph/reverse.cpp"
#include "graph/stage.cpp"
#include "graph/trace.cpp"
