#include "control/following.h"

#include <algorithm>
#include <cmath>

#include "control/mode.h"

namespace reckon {

std::vector<double> FollowingPolicy::means(FilterEstimate& estimate) const {
  std::vector<double> result;
  result.reserve(targets_.size());
  for (const FollowedState& target : targets_) {
    result.push_back(estimate.mean(target.column, target.angle));
  }
  return result;
}

std::vector<double> FollowingPolicy::mode(const Cloud& cloud) const {
  std::vector<const double*> columns;
  std::vector<Location> locations;
  for (const FollowedState& target : targets_) {
    const double* values = cloud.particles[target.column];
    columns.push_back(values);
    locations.push_back(
        Location(values, target.angle, cloud.weights).robust(values, cloud.weights));
  }
  return find_mode(columns, locations, cloud.weights);
}

bool FollowingPolicy::decide(FilterEstimate& estimate, int /*time*/, Stream /*stream*/,
                             double* inputs) {
  const bool needs_search = by_mode_ && !estimate.is_gaussian();
  const std::vector<double> chosen = needs_search ? mode(estimate.cloud()) : means(estimate);
  double squares = 0;
  for (std::size_t j = 0; j < chosen.size(); ++j) {
    const double change = chosen[j] - inputs[j];
    squares += std::pow(targets_[j].angle ? wrap_angle(change) : change, 2);
  }
  if (!(std::sqrt(squares) <= deadband_)) std::copy(chosen.begin(), chosen.end(), inputs);
  return true;
}

}  // namespace reckon
