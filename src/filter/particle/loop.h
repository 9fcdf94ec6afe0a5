// The one loop of the particle methods. With nothing to score it simulates and predicts.
#ifndef RECKON_FILTER_PARTICLE_LOOP_H
#define RECKON_FILTER_PARTICLE_LOOP_H

#include <vector>

#include "filter/particle/parts.h"

namespace reckon {

struct LoopOptions {
  Scheme scheme = Scheme::systematic;
  double threshold = 0.5;  // resample below this share of effective particles; always at 1
  Stream stream;
  NoiseSource* innovations = nullptr;  // null for independent draws
  bool allow_nan = false;              // after `init`; an observer then deals with it
  bool forgiving = false;              // a particle that goes wrong just has no weight
  bool twisted = false;                // the look-ahead reaches to the end of the schedule
  Proposal* proposal = nullptr;
  Lookahead* lookahead = nullptr;
  Ordering* ordering = nullptr;
  Refresher* refresher = nullptr;
  Rejuvenation* rejuvenation = nullptr;
};

// Watches a run. The cloud's weights may need tabulating.
class Observer {
 public:
  virtual ~Observer() = default;
  virtual void resampled(const std::int32_t* /*parents*/) {}
  virtual void before_row(Cloud& /*cloud*/, int /*row*/) {}
  virtual void after_block(Cloud& /*cloud*/, Block /*block*/, const double* /*step_inputs*/) {}
  // No particle could explain the row, and it was passed over.
  virtual void impossible_row(Cloud& /*cloud*/, int /*row*/) {}
  virtual void after_time(Cloud& /*cloud*/, const Outcome& /*outcome*/) {}
};

// As many threads as are allowed and worth their synchronisation.
int useful_threads(int allowed, int particles, const StageShape& shape);

// Fails if a stage gave NaN. A particle of weight zero bears on no result, so it may go wrong.
void check_outputs(const Stage& stage, const Weights& weights, Span span, Columns in, Columns out,
                   int first_output);

class ParticleLoop {
 public:
  // All the arguments must outlive the filter, and the system must have passed its check.
  ParticleLoop(Model& system, const Schedule& schedule, Cloud& cloud, LoopOptions options,
               const Kernels& kernels, Team& team, Position& position);

  void watch(Observer& observer) { observers_.push_back(&observer); }
  void reseed(Stream stream) { options_.stream = stream; }
  // Moves the cloud to the schedule's next time and weighs it by that time's rows.
  Outcome step() {
    const Outcome outcome = take(schedule_.visits[position_.visit]);
    ++position_.visit;
    return outcome;
  }
  // The same for the next few steps and rows, wherever the schedule's times fall.
  Outcome take(Extent visit);

 private:
  bool prepare(Block block, std::int64_t index, const double* step_inputs);
  void announce(Block block, const double* step_inputs);
  void start();
  void select(Outcome& outcome);
  void resample();
  void propose();
  void owe();
  double weigh();
  int reweigh(Span span, double* scores);
  double settle();
  template <class Work>
  void each_span(const Work& work);

  Model& system_;
  const Schedule& schedule_;
  Cloud& cloud_;
  LoopOptions options_;
  const Kernels& kernels_;
  Team& team_;
  Position& position_;
  int span_size_;
  Resampler resampler_;
  bool awaiting_gather_ = false;  // the particles are still the parents of resampler_'s children
  Interval interval_{};
  Buffer<double> owed_;  // log weights that wait to be applied with the next row's
  bool owing_ = false;
  Table next_;
  std::vector<Table> scratch_;
  std::vector<Observer*> observers_;
};

}  // namespace reckon

#endif
