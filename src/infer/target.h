// What a sampler or an optimiser sees of a problem: a log density on the unconstrained scale.
//
// - It is a log prior, which includes the Jacobian of any transform, plus a log-likelihood. An
//   optimiser's prior is 0. Neither needs to be normalised.
// - The likelihood is a product of a factor for each of `times()` observation times, so that a
//   sequential sampler can bring them in one by one. Most targets have one.
// - An impossible point has a log density of -Inf. Where the model is illegal the log-likelihood is
//   NaN, which a method must treat as impossible, and may count. Nothing is +Inf.
// - The likelihood of a noisy target is a random estimate. The point, the stream and the number of
//   particles fix it, whatever was evaluated before or beside it.
// - A target keeps work space, so it serves one thread at a time. One that calls R serves only R's.
//
// A method on a target has a state of plain data and `advance(state, deadline)`; see rounds.h.
#ifndef RECKON_INFER_TARGET_H
#define RECKON_INFER_TARGET_H

#include <vector>

#include "core/errors.h"
#include "core/linear_algebra.h"
#include "core/stream.h"

namespace reckon {

// A row for each point, stored by columns as in R.
using PointSet = Eigen::MatrixXd;

inline int point_count(const PointSet& points) { return static_cast<int>(points.rows()); }

// The log densities of some points.
struct LogDensities {
  Vector prior;
  Eigen::MatrixXd likelihood;  // a row for each point and a column for each time

  Vector total() const { return prior + likelihood.rowwise().sum(); }
};

class Target {
 public:
  virtual ~Target() = default;

  // The length of a point.
  virtual int size() const = 0;
  virtual int times() const { return 1; }
  virtual bool noisy() const { return false; }
  // More particles make a noisy target less so.
  virtual void set_particles(int /*particles*/) {}
  // While there are any of these, a noisy target may cut its noise into as many parts, and take one
  // from each in place of a point's own stream.
  virtual void set_noise_parts(const std::vector<Stream>& /*parts*/) {}

  // At many points, for the first `times` times. A noisy target needs a stream for each point.
  virtual LogDensities evaluate(const PointSet& points, const std::vector<Stream>& streams,
                                int times) = 0;

  // Only a proper prior can be drawn from.
  virtual bool can_draw() const { return false; }
  virtual PointSet draw_prior(int /*count*/, Stream /*stream*/) {
    throw Malformed("the prior cannot be drawn from");
  }

  // The whole log density at one point.
  virtual double log_density(const Vector& point, Stream stream) {
    return evaluate(point.transpose(), {stream}, times()).total()[0];
  }

  // Whether it has a gradient that costs about as much as a few values.
  virtual bool has_gradient() const { return false; }
  // The gradient is arbitrary where the log density is not finite.
  virtual double log_density_and_gradient(const Vector& /*point*/, Stream /*stream*/,
                                          Vector& /*gradient*/) {
    throw Malformed("the target has no gradient");
  }
};

// A base for a likelihood with no prior that is computed one point at a time.
class PointwiseTarget : public Target {
 public:
  double log_density(const Vector& point, Stream stream) override = 0;

  LogDensities evaluate(const PointSet& points, const std::vector<Stream>& streams,
                        int /*times*/) final {
    LogDensities result{Vector::Zero(points.rows()), Eigen::MatrixXd(points.rows(), 1)};
    for (Index i = 0; i < points.rows(); ++i) {
      const Stream stream = streams.empty() ? Stream{} : streams[i];
      result.likelihood(i, 0) = log_density(points.row(i).transpose(), stream);
    }
    return result;
  }
};

}  // namespace reckon

#endif
