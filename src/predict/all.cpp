// This folder as one unit; Makevars says why.
#include "predict/controls.cpp"
#include "predict/estimator.cpp"
#include "predict/predictor.cpp"
#include "predict/score_recorder.cpp"
#include "predict/scores.cpp"
#include "predict/trials.cpp"
