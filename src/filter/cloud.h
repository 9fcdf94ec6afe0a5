// Everything that a particle method carries from one time to the next.
#ifndef RECKON_FILTER_CLOUD_H
#define RECKON_FILTER_CLOUD_H

#include <cstdint>

#include "core/resampler.h"
#include "estimate/genealogy.h"
#include "filter/filter.h"

namespace reckon {

// A cloud as plain data.
struct CloudState : FilterState {
  int size = 0;
  std::vector<double> particles;    // by column
  std::vector<double> log_weights;  // empty while they are equal
  Genealogy genealogy;
  std::int64_t steps_taken = 0;
  std::int64_t rows_seen = 0;
};

// The stream of one run of a block, by the count of such runs since `init`.
inline Stream block_stream(Stream stream, Block block, std::int64_t index) {
  return stream.branch(static_cast<std::uint64_t>(block)).branch(index);
}

// Fails if a stage gave NaN. A particle of weight zero bears on no result, so it may go wrong.
void check_outputs(const Stage& stage, const Weights& weights, Span span, Columns in, Columns out,
                   int first_output);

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

  // Columns that the state lacks are zero.
  static Cloud restored(const CloudState& state, int columns, const Kernels& kernels);
  void save(int columns, CloudState& state) const;
  // Writes the first `columns` columns, then the normalised weights, and gives the end of them.
  double* write(int columns, double* out);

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
