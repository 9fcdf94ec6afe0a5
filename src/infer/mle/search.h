// The state of a search for the maximum of a likelihood, from one start. It is plain data.
#ifndef RECKON_INFER_MLE_SEARCH_H
#define RECKON_INFER_MLE_SEARCH_H

#include <cmath>
#include <cstdint>
#include <string>
#include <vector>

#include "core/constants.h"
#include "infer/target.h"

namespace reckon {

// Directions on the unconstrained scale, one in each column.
using Basis = Eigen::MatrixXd;

// How a coordinate maps to its parameter.
enum class Link : std::uint8_t { identity, log, logit };

// A large change in a coordinate: 1 on a log or logit scale, and otherwise about its own size.
inline double natural_scale(Link link, double value) {
  if (link != Link::identity || value == 0) return 1;
  const double size = std::abs(value);
  return std::max(size, std::min(1.0, 10 * size));
}

enum class Phase : std::uint8_t {
  passes,   // of iterated filtering
  ascent,   // along a noisy gradient
  climb,    // on a likelihood with no noise
  check,    // of an approximate likelihood against an unbiased one
  surface,  // quadratics fitted to a noisy likelihood
  measure,  // the noisy likelihood at the estimate
  done
};

// What the likelihood is like along a coordinate, at the estimate. Only a regular one has a
// standard error.
enum class Finding : std::uint8_t {
  regular,
  bound,    // it levels off towards one end
  flat,     // its profile is level
  steps,    // it is a staircase
  jump,     // it jumps at the estimate
  illegal,  // the model is illegal next to the estimate
};

// An unbiased likelihood less its approximation, along a direction that is a standard error long.
enum ErrorField : std::uint8_t {
  kErrorSlope,
  kErrorCurvature,  // minus the second derivative
  kErrorSlopeVariance,
  kErrorFields
};

struct Search {
  std::string label;               // which branches the stream
  std::vector<double> parameters;  // all the model's, for those that are not free
  Phase phase = Phase::done;
  int round = 0;    // within the phase
  int settled = 0;  // rounds in a row that stayed near the maximum
  Vector start;     // or a better point: the estimate must not be lower
  Vector point;
  Vector scales;  // for each coordinate, a step that the likelihood notices

  PointSet swarm;
  Eigen::MatrixXd trace;  // a row for each pass: its log-likelihood, and then the swarm's mean

  PointSet ascent;    // what that phase remembers
  int checker = 0;    // which of the unbiased likelihoods checks an approximate one,
  int particles = 0;  // and with how many
  // A row for each round of that check after the first, which take the root's columns in turn.
  Eigen::MatrixXd errors;

  // Times its transpose, the covariance of the estimate.
  Basis root;
  // Points about the estimate in the units of `root`, and the log-likelihoods found so far.
  PointSet design;
  Vector values;

  std::vector<Finding> findings;
  double loglik = kNaN;
  double mcse = kNaN;
  double noise = kNaN;  // the sd of one run's log-likelihood
  double approximate_loglik = kNaN;
  bool converged = true;
  bool is_corrected = false;  // the error of the approximation mattered

  void enter(Phase next) {
    phase = next;
    round = 0;
    settled = 0;
  }
};

}  // namespace reckon

#endif
