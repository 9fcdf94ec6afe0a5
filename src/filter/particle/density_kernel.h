// A normal kernel fitted to a cloud, on scales that keep each state legal.
#ifndef RECKON_FILTER_PARTICLE_DENSITY_KERNEL_H
#define RECKON_FILTER_PARTICLE_DENSITY_KERNEL_H

#include <cstdint>
#include <vector>

#include "core/transforms.h"
#include "filter/particle/replay.h"

namespace reckon {

// A state that a kernel may move.
struct KernelAxis {
  int column;
  Range range;
  bool angle;
  bool constant;  // only then may it be moved if it is whole, as counts often have fixed sums
};

class DensityKernel {
 public:
  DensityKernel(std::vector<KernelAxis> axes, int size);

  int most_axes() const { return static_cast<int>(candidates_.size()); }
  // After a fit: how many states vary and can be moved.
  int axes() const { return static_cast<int>(fitted_.size()); }
  // Silverman's rule, relative to the cloud's own spread (Stavropoulos 1998, 2.6 and 2.7).
  double bandwidth() const;

  // Whether the last fit's skewness and kurtosis are a normal distribution's, but for chance.
  bool is_near_normal(const Weights& weights) const;

  void fit(Columns particles, Weights& weights);
  // Each replaces the covariance by a narrower or plainer one, from the equally weighted particles
  // of the last fit.
  void limit_by_quartiles();
  void use_ranges();

  // Shrinks each particle towards the mean, and adds `width` times the kernel's noise, which is a
  // column of standard normal numbers for each axis.
  void move(Columns particles, Columns noise, double shrinkage, double width,
            const std::vector<bool>& spared = {}) const;

 private:
  struct Fitted {
    int column;
    Scale scale;
    Range walls;  // at which a move is reflected
    bool angle;
    bool whole;
    double direction;  // of an angle's mean

    double unconstrain(double x) const {
      return angle ? wrap_angle(x - direction) : scale.unconstrain(x);
    }
    double constrain(double y) const;
  };

  std::vector<KernelAxis> candidates_;
  int size_;
  std::vector<Fitted> fitted_;
  Table line_;
  std::vector<double> mean_;
  std::vector<double> root_;  // lower triangular, by rows
};

enum class Refresh : std::uint8_t { smooth, partial, augment, roughen };

// The smooth bootstrap and its relatives (Stavropoulos 1998, 2.2 to 2.4).
class KernelRefresher final : public Refresher {
 public:
  KernelRefresher(const Setting& setting, Refresh kind, std::vector<KernelAxis> axes);

  void before_resampling(Cloud& cloud) override;
  void refresh(Cloud& cloud, const std::int32_t* parents, double* pending, Stream stream) override;

 private:
  void resample_again(Cloud& cloud, double* pending, Stream stream);

  Setting setting_;
  Refresh kind_;
  DensityKernel kernel_;
  Table noise_;
};

}  // namespace reckon

#endif
