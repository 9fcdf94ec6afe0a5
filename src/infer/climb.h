// Climbs to the modes of a log density from several starts, with no gradient and in spite of noise.
//
// Each climb is a quasi-Newton search that keeps conjugate axes (Brodlie, Gourlay and Greenstadt
// 1973). It takes differences along them, each over a length at which the curvature stands clear of
// the noise, so nothing depends on units. The climbs advance together, and so make a few large
// evaluations that threads or workers can share.
#ifndef RECKON_INFER_CLIMB_H
#define RECKON_INFER_CLIMB_H

#include <functional>
#include <utility>
#include <vector>

#include "infer/generator.h"

namespace reckon {

// A target's log density at many points, with -Inf where the model is illegal. It counts them.
class CountedDensity {
 public:
  // Both must outlive it. `report` is told the count after each call.
  CountedDensity(Target& target, Generator& generator, std::function<void(double)> report = {})
      : target_(target), generator_(generator), report_(std::move(report)) {}

  Vector operator()(const PointSet& points);
  bool noisy() const { return target_.noisy(); }
  double evaluations() const { return evaluations_; }

 private:
  Target& target_;
  Generator& generator_;
  std::function<void(double)> report_;
  double evaluations_ = 0;
};

struct Climb {
  Vector point;
  double log_density;
  Eigen::MatrixXd axes;  // columns; near a mode, a square root of the inverse of minus the Hessian
  double noise = 0;      // the standard deviation of the log density

  // The log of the mass of the normal approximation, but for a constant.
  double log_mass() const;
};

// What one climb is likely to take.
double evaluations_per_climb(int dimension);

// Stops early once the density has been evaluated `limit` times in all. Gives the climbs from the
// most mass to the least, less any that ran into a higher one.
std::vector<Climb> climb_together(CountedDensity& density, const std::vector<Climb>& starts,
                                  double limit);

}  // namespace reckon

#endif
