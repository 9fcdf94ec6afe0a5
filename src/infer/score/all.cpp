// This folder as one unit; Makevars says why.
#include "infer/score/laplace.cpp"
#include "infer/score/laplace_code.cpp"
#include "infer/score/particle_score.cpp"
#include "infer/score/path.cpp"
#include "infer/score/path_cloud.cpp"
#include "infer/score/path_program.cpp"
