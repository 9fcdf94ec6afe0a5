// A convex quadratic, and its least point within bounds.
#ifndef RECKON_CONTROL_QUADRATIC_H
#define RECKON_CONTROL_QUADRATIC_H

#include <vector>

#include "core/linear_algebra.h"

namespace reckon {

class BoxQuadratic {
 public:
  // Adds to the diagonal as much as it takes to make the Hessian positive definite.
  void set_hessian(const Matrix& hessian);
  const Matrix& hessian() const { return hessian_; }

  // Sets `step` to the least point for this gradient at 0, and gives the value there. The bounds
  // must allow 0.
  double minimise(const Vector& gradient, const Vector& lower, const Vector& upper, Vector& step);
  // Turns changes in the gradient, which are columns, into the changes in that least point. Its
  // elements that are at a bound stay there.
  void respond(Matrix& changes) const;

 private:
  void minimise_within(const Vector& gradient, const Vector& lower, const Vector& upper,
                       Vector& step);
  void factorise_free_part();

  Matrix hessian_;
  Matrix factor_;
  bool any_bound_ = false;
  std::vector<bool> at_bound_;
  Matrix free_factor_;  // with the identity in place of the elements at a bound
  Vector gradient_;
  Vector direction_;
};

}  // namespace reckon

#endif
