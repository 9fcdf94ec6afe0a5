// This folder as one unit; Makevars says why.
#include "control/futures.cpp"
#include "control/loop.cpp"
#include "control/mode.cpp"
#include "control/planner.cpp"
#include "control/policy.cpp"
#include "control/timetable.cpp"
