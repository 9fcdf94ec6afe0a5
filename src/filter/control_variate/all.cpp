// This folder as one unit; Makevars says why.
#include "filter/control_variate/design.cpp"
#include "filter/control_variate/filter.cpp"
#include "filter/control_variate/linear_control.cpp"
#include "filter/control_variate/linear_model.cpp"
