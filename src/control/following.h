// Inputs that follow states.
#ifndef RECKON_CONTROL_FOLLOWING_H
#define RECKON_CONTROL_FOLLOWING_H

#include <utility>
#include <vector>

#include "control/policy.h"

namespace reckon {

// Each input is its target's mean, or their joint mode. It stays as it was while it is within the
// dead band of that (Stavropoulos 1998, 3.4.1).
class FollowingPolicy final : public Policy {
 public:
  FollowingPolicy(std::vector<FollowedState> targets, bool by_mode, double deadband)
      : targets_(std::move(targets)), by_mode_(by_mode), deadband_(deadband) {}
  bool decide(FilterEstimate& estimate, int time, Stream stream, double* inputs) override;

 private:
  std::vector<double> means(FilterEstimate& estimate) const;
  std::vector<double> mode(const Cloud& cloud) const;

  std::vector<FollowedState> targets_;
  bool by_mode_;
  double deadband_;
};

}  // namespace reckon

#endif
