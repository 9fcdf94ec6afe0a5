// This folder as one unit; Makevars says why.
#include "infer/chains.cpp"
#include "infer/moments.cpp"
#include "infer/rounds.cpp"
