// Everything that a particle method carries from one time to the next.
#ifndef RECKON_FILTER_CLOUD_H
#define RECKON_FILTER_CLOUD_H

#include <cstdint>

#include "core/resampler.h"
#include "estimate/genealogy.h"

namespace reckon {

struct Cloud {
  Table particles;
  Weights weights;
  Genealogy genealogy;
  bool started = false;
  // Counted from the start, so that a run in pieces draws the same random numbers as a whole one.
  std::int64_t steps_taken = 0;
  std::int64_t rows_seen = 0;

  static Cloud unstarted(int size, int columns, bool keep_initial_ancestors,
                         const Kernels& kernels) {
    return {Table(size, columns), Weights(size, kernels),
            Genealogy::start(size, keep_initial_ancestors)};
  }

  int size() const { return weights.size(); }

  // Begins a new run from equal weights: at `init`, or from the particles as they are.
  void restart(bool from_particles) {
    weights.make_equal();
    started = from_particles;
    steps_taken = rows_seen = 0;
  }
  // Resamples to another number of particles.
  void resize(int children, int columns, Stream stream, const Kernels& kernels, Team& team);
  // Follows each of the equally weighted particles with copies of it, in its own family.
  void repeat(int copies, int columns);
};

}  // namespace reckon

#endif
