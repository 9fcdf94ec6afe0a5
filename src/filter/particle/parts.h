// The parts that a method may add to the particle loop. With none it is the bootstrap filter.
#ifndef RECKON_FILTER_PARTICLE_PARTS_H
#define RECKON_FILTER_PARTICLE_PARTS_H

#include <cstdint>

#include "filter/cloud.h"
#include "model/model.h"

namespace reckon {

// The branches of a run's stream. Those of the three blocks come first.
enum Purpose : std::uint8_t { kResample = 3, kLookAhead, kRefresh, kRejuvenate };

// The stretch of a schedule that one step of the loop covers.
struct Interval {
  Position from;
  Extent visit;
  bool starts;  // it begins with `init`

  // The first row with something to score, or -1.
  int first_row(const Schedule& schedule) const {
    for (int row = from.row; row < from.row + visit.rows; ++row) {
      if (!schedule.skipped[row]) return row;
    }
    return -1;
  }
};

// What happened at one visit.
struct Outcome {
  double ess;
  double loglik;
  bool resampled;
  int stages = 0;  // of a rescue
};

inline bool wants_resampling(double ess, double threshold, int particles) {
  return threshold >= 1 || ess < threshold * particles;
}

// Chooses a block's innovations in the light of the data.
class Proposal {
 public:
  virtual ~Proposal() = default;
  // Whether it takes on this run of `init`, or of the step with this index.
  virtual bool aim(const Interval& interval, Block block, int step, Stream stream) = 0;
  // Draws the innovations, and adds the log ratio of their prior density to their own.
  virtual void draw(int worker, Span span, Columns in, double* log_ratios) = 0;
};

// Favours the parents whose children will fit the data.
class Lookahead {
 public:
  virtual ~Lookahead() = default;
  // The effective size of the cloud as it will be weighed, or 0 if nothing can be foreseen.
  virtual double foresee(const Cloud& cloud, const Interval& interval, Stream stream) = 0;
  // Then multiplies the weights by factors of mean 1, and gives minus their logarithms.
  virtual const double* favour(Weights& weights) = 0;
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
  // `owed` is a value of each particle that must stay with it.
  virtual void refresh(Cloud& cloud, const std::int32_t* parents, double* owed, Stream stream) = 0;
};

// May replace the cloud at the end of a leg, by running the leg again.
class Rejuvenation {
 public:
  virtual ~Rejuvenation() = default;
  virtual void begin(const Cloud& cloud, const Interval& interval) = 0;
  virtual void scored(Span /*span*/, const double* /*log_densities*/) {}
  virtual void finish(Cloud& cloud, const Interval& interval, Stream stream, Outcome& outcome) = 0;
};

}  // namespace reckon

#endif
