// Parameters that differ between particles.
//
// It holds a column for each such parameter. A model whose code points to it loads every stage
// through it, so that proposals and derivatives read the same values as the blocks do. Whoever
// resamples the particles must resample these columns too.
#ifndef RECKON_MODEL_PARTICLE_PARAMETERS_H
#define RECKON_MODEL_PARTICLE_PARAMETERS_H

#include <memory>
#include <utility>
#include <vector>

#include "graph/stage.h"

namespace reckon {

class ParticleParameters {
 public:
  // `positions` are among all the model's parameters.
  ParticleParameters(std::vector<int> positions, int particles)
      : positions_(std::move(positions)),
        particles_(particles),
        values_(particles, static_cast<int>(positions_.size())) {}

  int particles() const { return particles_; }
  Columns values() const { return values_.view(); }

  // Both it and the code must outlive the stage. Throws Malformed for a callback.
  std::unique_ptr<Stage> load(const StageCode& code, std::vector<double> parameters,
                              const Kernels& kernels) const;

 private:
  std::vector<int> positions_;
  int particles_;
  Table values_;
};

}  // namespace reckon

#endif
