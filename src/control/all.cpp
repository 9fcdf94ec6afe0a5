// This folder as one unit; Makevars says why.
#include "futures.cpp"
#include "loop.cpp"
#include "mode.cpp"
#include "planner.cpp"
#include "policy.cpp"
#include "timetable.cpp"
