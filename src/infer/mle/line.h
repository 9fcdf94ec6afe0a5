// A log-likelihood along a line, and the small matrix algebra that the searches share.
#ifndef RECKON_INFER_MLE_LINE_H
#define RECKON_INFER_MLE_LINE_H

#include <utility>
#include <vector>

#include "infer/mle/search.h"

namespace reckon {

// -Inf where the point is not finite or the model is illegal.
double log_likelihood_at(Target& target, const Vector& point, Stream stream = {});
// The same for each row, with a branch of the stream for each, counted from `first`.
Vector log_likelihoods_at(Target& target, const PointSet& points, Stream stream, Index first = 0);

// Some runs of a noisy likelihood at one point.
struct Replicates {
  double mean;    // of the logarithms
  double sd;      // of the logarithms; Inf if any run found the data impossible
  double loglik;  // the logarithm of the mean
  double mcse;    // of that
};

Replicates replicate_at(Target& target, const Vector& point, int runs, Stream stream);

// By a few runs at each. The first wins a tie.
Vector highest_of(Target& target, const std::vector<Vector>& candidates, Stream stream);

struct Line {
  Target& target;
  Vector origin;
  Vector direction;
  double centre;  // the value at the origin
  Stream stream;

  double at(double step) const {
    return log_likelihood_at(target, origin + step * direction, stream);
  }
  // At the step and at minus the step, which a target with threads takes at once.
  std::pair<double, double> both_ways(double step) const;
  // Minus the second difference: for a quadratic, the square of the step in standard errors.
  double fall(double step) const { return 2 * centre - at(step) - at(-step); }
};

struct Probe {
  double step;
  double fall;
  bool blocked;  // a longer step was illegal or impossible
};

// Looks, from the step `first`, for one up to `most` whose fall is a little below `wanted`.
Probe find_step(const Line& line, double first, double most, double wanted);

// The longest step that changes no coordinate on a log or logit scale by more than `limit`.
double longest_step(const std::vector<Link>& links, const Vector& direction, double limit);

// Of a symmetric matrix, from the smallest value to the largest.
struct Spectrum {
  Vector values;
  Basis vectors;
};

Spectrum spectrum_of(const Eigen::MatrixXd& symmetric);
Eigen::MatrixXd product(const Eigen::MatrixXd& a, const Eigen::MatrixXd& b);
void append_column(Basis& basis, const Vector& column);

}  // namespace reckon

#endif
