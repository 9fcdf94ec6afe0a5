// Takes an interval again from the cloud before it: by chains, with more draws, or by tempering.
#ifndef RECKON_FILTER_PARTICLE_RESCUE_H
#define RECKON_FILTER_PARTICLE_RESCUE_H

#include <vector>

#include "filter/particle/paths.h"

namespace reckon {

inline constexpr int kSweeps = 6;  // of Metropolis moves after a resampling

class Rescuer {
 public:
  Rescuer(const Setting& setting, std::vector<KernelAxis> axes);

  void remember(const Cloud& cloud);
  void run_chains(Cloud& cloud, const Interval& interval, bool by_kernel, Stream stream,
                  Outcome& outcome);
  bool is_collapse(Cloud& cloud, const Outcome& outcome) const;
  void top_up(Cloud& cloud, const Interval& interval, double wanted, Stream stream,
              Outcome& outcome);
  // If it `widens_noise`, rows that need incredible noise are met with a wider noise.
  void rescue(Cloud& cloud, const Interval& interval, bool widens_noise, Stream stream,
              Outcome& outcome);

 private:
  Interval skip_to_rows(const Interval& interval, Stream stream);
  Window open(const Interval& interval, double width, Stream stream, double stretch = 1);
  double weigh(double power);
  double next_power(double left);
  Outcome temper(const Window& window, Stream stream);
  void hand_over(Cloud& cloud) const;

  Setting setting_;
  Cloud before_;
  DensityKernel kernel_;
  Paths paths_;
  Weights weights_;
  Buffer<double> increments_;
  Table pooled_;
  double fewest_;
};

}  // namespace reckon

#endif
