// One step back in time of dynamic programming, for linear dynamics and quadratic costs.
#ifndef RECKON_CONTROL_RICCATI_H
#define RECKON_CONTROL_RICCATI_H

#include "control/nominal.h"
#include "control/quadratic.h"

namespace reckon {

// The inputs change by feedforward + gain * (the change in the state).
struct Feedback {
  Vector feedforward;
  Matrix gain;
};

// Drops any negative curvature.
void make_convex(Matrix& hessian);

class RiccatiStep {
 public:
  // `arrival` is the cost of the next state, with all that follows it. `slopes` are that state's,
  // in the state and the inputs. The inputs may change by `lower` to `upper`. Sets the best
  // feedback and the `value` of the state, and gives the change in cost from the feedforward.
  double take(const Matrix& slopes, const Expansion& arrival, const Vector& lower,
              const Vector& upper, Feedback& feedback, Expansion& value);

  // The cost's Hessian in the inputs, from the last step.
  const Matrix& input_hessian() const { return quadratic_.hessian(); }

 private:
  BoxQuadratic quadratic_;
  Matrix weighted_;
  Matrix hessian_;  // in the state and the inputs
  Vector gradient_;
  Matrix input_hessian_;
  Vector input_gradient_;
};

}  // namespace reckon

#endif
