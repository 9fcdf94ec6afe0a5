// The no-U-turn sampler (Hoffman and Gelman 2014), with multinomial draws from the trajectory and
// the generalised criterion for a turn (Betancourt 2017).
#ifndef RECKON_INFER_NUTS_H
#define RECKON_INFER_NUTS_H

#include "infer/generator.h"

namespace reckon {

struct NutsTransition {
  Vector point;
  double log_density;
  double acceptance = 0;   // the mean over the trajectory of the Metropolis probability
  bool divergent = false;  // the energy ran away, so the step size is too large somewhere
  bool illegal = false;    // the trajectory ended where the model is illegal
};

// The target must have a gradient. `root` is a square root of the inverse of the mass matrix. The
// transition is reversible, and stays put if the log density or its gradient is not finite there.
NutsTransition nuts_transition(Target& target, const Vector& point, const Matrix& root,
                               double step_size, Generator& generator);

// A first step size, which suits a normal target whose covariance the mass matrix matches.
double first_leapfrog_step(int dimension);

}  // namespace reckon

#endif
