// Rules that choose the next inputs from a filter's cloud.
#ifndef RECKON_CONTROL_POLICY_H
#define RECKON_CONTROL_POLICY_H

#include <vector>

#include "core/transforms.h"
#include "filter/cloud.h"

namespace reckon {

class Policy {
 public:
  virtual ~Policy() = default;
  // Replaces the last `inputs` by those for a visit. Before the first, the cloud is from `init`.
  virtual void decide(Cloud& cloud, int visit, Stream stream, double* inputs) = 0;
};

// An input, and the state that it follows.
struct FollowedState {
  int column = -1;
  bool angle = false;
};

// A variable's weighted mean and sd; for an angle, about its circular mean. The weights must be
// tabulated.
struct Frame {
  Frame(const double* x, bool is_angle, const Weights& weights);
  double gap(double x) const { return angle ? wrap_angle(x - mean) : x - mean; }
  // Where a few far values set the mean and sd, replaces them by those that the bulk suggests.
  Frame of_bulk(const double* x, const Weights& weights) const;

  bool angle;
  double mean = 0;
  double sd = 0;
};

// Each input is its target's mean, or their joint mode. It stays as it was while it is within the
// dead band of that (Stavropoulos 1998, 3.4.1).
class FollowingPolicy final : public Policy {
 public:
  FollowingPolicy(std::vector<FollowedState> targets, bool by_mode, double deadband)
      : targets_(std::move(targets)), by_mode_(by_mode), deadband_(deadband) {}
  void decide(Cloud& cloud, int visit, Stream stream, double* inputs) override;

 private:
  std::vector<FollowedState> targets_;
  bool by_mode_;
  double deadband_;
};

}  // namespace reckon

#endif
