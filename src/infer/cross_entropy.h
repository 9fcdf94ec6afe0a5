// Importance sampling of an expectation, with a proposal that tunes itself. The integrand is a
// function of standard normal noise. The proposal is a mixture on that noise, fitted in rounds to
// its density times the size of the integrand (Rubinstein's cross-entropy method).
#ifndef RECKON_INFER_CROSS_ENTROPY_H
#define RECKON_INFER_CROSS_ENTROPY_H

#include "infer/integrand_chains.h"
#include "infer/moments.h"
#include "infer/stage_target.h"

namespace reckon {

class CrossEntropySampler {
 public:
  // The integrand's states are `size` standard normal numbers.
  CrossEntropySampler(PointMap integrand, int size, Generator generator);

  // Each round takes `count` draws.
  void tune(int rounds, int count);
  // Of the integrand times the weight, over a batch of new draws.
  Moments estimate(int count);

  // Whether the draws that estimate() has made were enough to reach all the places that matter.
  bool covers();
  // Fits the proposal to long chains instead, and forgets those draws.
  void retune();
  // The evaluations that retuning has taken.
  double extra_draws() const { return extra_draws_; }

 private:
  struct Draws {
    PointSet noise;
    Vector log_weights;
    Eigen::MatrixXd values;
  };

  Draws draw(int count);
  Vector log_relative_size(const PointSet& noise);
  static Vector log_importance(const Draws& draws);
  Mixture fit_defensively(const PointSet& noise, const Vector& log_weights);

  PointMap integrand_;
  int size_;
  Generator generator_;
  StudentT standard_;
  Mixture proposal_;
  Vector size_sums_;  // of each element's terms in the estimate
  double estimate_draws_ = 0;
  double extra_draws_ = 0;
};

}  // namespace reckon

#endif
