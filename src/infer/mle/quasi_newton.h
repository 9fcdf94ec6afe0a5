// Derivatives and ascent for a likelihood with no noise, within the span of some directions. Each
// direction should be about a standard error long.
#ifndef RECKON_INFER_MLE_QUASI_NEWTON_H
#define RECKON_INFER_MLE_QUASI_NEWTON_H

#include <vector>

#include "infer/mle/line.h"

namespace reckon {

struct ValuedPoint {
  Vector point;
  double value;
};

// The BFGS method (Nocedal and Wright 2006, chapter 6), for a limited number of iterations. It uses
// the target's gradient if there is one, and otherwise central differences. It never goes down.
ValuedPoint quasi_newton(Target& target, const std::vector<Link>& links, const Basis& basis,
                         ValuedPoint from);

// Minus the Hessian, by differences. Along a direction that is `rough` they are a whole unit wide.
Eigen::MatrixXd observed_information(Target& target, const ValuedPoint& at, const Basis& basis,
                                     const std::vector<bool>& rough);

}  // namespace reckon

#endif
