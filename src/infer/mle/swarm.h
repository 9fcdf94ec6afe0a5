// One pass of iterated filtering (IF2; Ionides and others 2015). Each particle holds its own
// parameters, which take a small random step at each time and are resampled with its states.
#ifndef RECKON_INFER_MLE_SWARM_H
#define RECKON_INFER_MLE_SWARM_H

#include <memory>
#include <vector>

#include "filter/particle/filter.h"
#include "infer/free_parameters.h"
#include "infer/likelihood.h"
#include "infer/target.h"
#include "model/particle_parameters.h"

namespace reckon {

struct SwarmMethod {
  ParticleMethod filter;  // with no part that reorders or replays the particles
  int particles = 0;
  // For each coordinate, whether anything but `init` reads it. The rest move only at a start.
  std::vector<bool> moves_in_time;
};

class SwarmFilter {
 public:
  // The source and the map must outlive it.
  SwarmFilter(const LikelihoodSource& source, const SwarmMethod& method, const FreeParameters& free,
              int threads, std::function<void()> poll);

  int particles() const { return own_.particles(); }
  // How many random steps each coordinate takes in a pass.
  Vector steps_per_pass() const;

  // Takes the swarm through all the series, with random steps of these standard deviations. Gives
  // the log-likelihood of the perturbed model.
  double pass(PointSet& swarm, const double* parameters, const Vector& sds, Stream stream);

 private:
  class Perturbation;

  void inherit(const std::int32_t* parents);
  void perturb(Stream stream, bool is_start);

  const LikelihoodSource& source_;
  const FreeParameters& free_;
  const Kernels& kernels_;
  std::vector<bool> moves_in_time_;
  ParticleParameters own_;
  Table points_;
  Table spare_;
  Buffer<double> noise_;
  Vector sds_;
  Team team_;
  std::unique_ptr<ParticleFilter> filter_;
};

}  // namespace reckon

#endif
