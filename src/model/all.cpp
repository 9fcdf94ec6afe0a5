// This folder as one unit; Makevars says why.
#include "model/model.cpp"
#include "model/particle_parameters.cpp"
#include "model/step_inputs.cpp"
#include "model/substeps.cpp"
#include "model/transition.cpp"
