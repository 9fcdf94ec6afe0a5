// The parts that a method may add to the particle loop. With none it is the bootstrap filter.
#ifndef RECKON_FILTER_PARTICLE_PARTS_H
#define RECKON_FILTER_PARTICLE_PARTS_H

#include <algorithm>
#include <cstdint>
#include <utility>

#include "filter/cloud.h"

namespace reckon {

// The branches of a run's stream. Those of the three blocks come first.
enum Purpose : std::uint8_t { kResample = 3, kLookAhead, kRefresh, kRejuvenate };

inline bool wants_resampling(double ess, double threshold, int particles) {
  return threshold >= 1 || ess < threshold * particles;
}

// What the parts of one filter share. All of it must outlive them.
struct Setting {
  Model& model;
  const Schedule& schedule;
  int size;
  const Kernels& kernels;
  Team& team;
};

// Log weights that wait to be applied together with the next row's, which saves a pass.
class PendingWeights {
 public:
  explicit PendingWeights(int particles) : particles_(particles) {}

  // Null if there are none.
  double* values() const { return pending_ ? values_.data() : nullptr; }
  // The same, starting from zeros if there are none.
  double* open() {
    if (values_.data() == nullptr) values_ = Buffer<double>(padded(particles_));
    if (!std::exchange(pending_, true)) std::fill_n(values_.data(), padded(particles_), 0.0);
    return values_.data();
  }
  void clear() { pending_ = false; }

 private:
  int particles_;
  bool pending_ = false;
  Buffer<double> values_;
};

// Chooses the parents of the next generation.
class Selection {
 public:
  struct Parents {
    const std::int32_t* indices = nullptr;  // of each child's; null if every particle stays
    // Whether the cloud holds the children already. If not, the loop copies them as it moves them.
    bool copied = false;
  };

  virtual ~Selection() = default;
  // Before an interval's first step. It leaves the children's weights in the cloud and `pending`.
  virtual Parents select(Cloud& cloud, const Interval& interval, Stream stream,
                         PendingWeights& pending, Outcome& outcome) = 0;
  // After its last row: sets `outcome.resampled`, if the weights alone decide that.
  virtual void conclude(const Cloud& cloud, Outcome& outcome) const = 0;
};

// Chooses a block's noise in the light of the data.
class Proposal {
 public:
  virtual ~Proposal() = default;
  // A run goes on from this cloud, and not from `init`.
  virtual void resume(Cloud& /*cloud*/) {}
  // Whether it takes on this run of `init`, or of the step with this index.
  virtual bool aim(const Interval& interval, Block block, int step, Stream stream) = 0;
  // Draws the noise, and adds the log ratio of its prior density to its own.
  virtual void draw(int worker, Span span, Columns in, double* log_ratios) = 0;
};

// Gives auxiliary weights to the parents whose children will fit the data.
class Lookahead {
 public:
  virtual ~Lookahead() = default;
  // The effective size of the cloud under the auxiliary weights, or 0 if there are none.
  virtual double look_ahead(const Cloud& cloud, const Interval& interval, Stream stream) = 0;
  // Then multiplies the weights by factors of mean 1, and gives minus their logarithms.
  virtual const double* reweight(Weights& weights) = 0;
};

// Puts the particles in an order of its own before each resampling.
class Ordering {
 public:
  virtual ~Ordering() = default;
  virtual void arrange(Cloud& cloud) = 0;
};

// Separates the copies that resampling makes.
class Refresher {
 public:
  virtual ~Refresher() = default;
  virtual void before_resampling(Cloud& cloud) = 0;
  // Any `pending` log weights must stay with their particles.
  virtual void refresh(Cloud& cloud, const std::int32_t* parents, double* pending,
                       Stream stream) = 0;
};

// May replace the cloud at the end of an interval, by running the interval again.
class Rejuvenation {
 public:
  virtual ~Rejuvenation() = default;
  virtual void begin(const Cloud& cloud, const Interval& interval) = 0;
  virtual void scored(Span /*span*/, const double* /*log_densities*/) {}
  virtual void finish(Cloud& cloud, const Interval& interval, Stream stream, Outcome& outcome) = 0;
};

}  // namespace reckon

#endif
