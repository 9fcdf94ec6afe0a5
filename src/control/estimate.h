// What a filter knows of the states, as a policy reads it: a weighted cloud, or a Gaussian belief.
#ifndef RECKON_CONTROL_ESTIMATE_H
#define RECKON_CONTROL_ESTIMATE_H

#include <optional>
#include <utility>

#include "filter/cloud.h"
#include "filter/gaussian/belief.h"

namespace reckon {

// A variable's weighted mean and sd; for an angle, about its circular mean.
struct Location {
  // The weights must be tabulated.
  Location(const double* x, bool is_angle, const Weights& weights);

  double deviation(double x) const { return angle ? wrap_angle(x - mean) : x - mean; }
  // Where a few far values set the mean and sd, puts the median and a scale from the quartiles in
  // their place.
  Location robust(const double* x, const Weights& weights) const;

  bool angle;
  double mean = 0;
  double sd = 0;
};

class FilterEstimate {
 public:
  // The cloud must outlive it.
  explicit FilterEstimate(Cloud& cloud) : cloud_(&cloud) {}
  explicit FilterEstimate(Cloud&& cloud) : own_cloud_(std::move(cloud)) {}
  // Its cloud is `size` draws from `stream`, made only if they are asked for.
  FilterEstimate(Belief belief, int size, const Kernels& kernels, Stream stream)
      : belief_(std::move(belief)), size_(size), kernels_(&kernels), stream_(stream) {}

  bool is_gaussian() const { return belief_.has_value(); }
  double mean(int column, bool is_angle);
  // Its weights are tabulated.
  Cloud& cloud();

 private:
  Cloud draw_cloud() const;

  Cloud* cloud_ = nullptr;
  std::optional<Cloud> own_cloud_;
  std::optional<Belief> belief_;
  int size_ = 0;
  const Kernels* kernels_ = nullptr;
  Stream stream_;
};

}  // namespace reckon

#endif
