// The one loop of the particle methods. With nothing to score it simulates and predicts.
#ifndef RECKON_PARTICLE_FILTER_H
#define RECKON_PARTICLE_FILTER_H

#include <vector>

#include "../engine/system.h"
#include "cloud.h"

namespace reckon {

struct FilterOptions {
  Scheme scheme = Scheme::systematic;
  double threshold = 0.5;  // resample below this share of effective particles; always at 1
  Stream stream;
  Innovations* innovations = nullptr;  // null for independent draws
  bool allow_nan = false;              // after `init`; an observer then deals with it
};

// What happened at one visit.
struct Outcome {
  double ess;
  double loglik;
  bool resampled;
};

// Watches a run. The cloud's weights may need tabulating.
class Observer {
 public:
  virtual ~Observer() = default;
  virtual void before_row(Cloud& /*cloud*/, int /*row*/) {}
  virtual void after_block(Cloud& /*cloud*/, Block /*block*/, const double* /*givens*/) {}
  // No particle could explain the row, and it was passed over.
  virtual void impossible_row(Cloud& /*cloud*/, int /*row*/) {}
  virtual void after_visit(Cloud& /*cloud*/, const Outcome& /*outcome*/) {}
};

// As many threads as are allowed and worth their synchronisation.
int useful_threads(int allowed, int particles, const StageShape& shape);

// Fails if a stage gave NaN. A particle of weight zero bears on no result, so it may go wrong.
void check_outputs(const Stage& stage, const Weights& weights, Span span, Columns in, Columns out,
                   int first_output);

class ParticleFilter {
 public:
  // All the arguments must outlive the filter, and the system must have passed its check.
  ParticleFilter(System& system, const Schedule& schedule, Cloud& cloud, FilterOptions options,
                 const Kernels& kernels, Team& team, Position& position);

  void watch(Observer& observer) { observers_.push_back(&observer); }
  // Moves the cloud to the schedule's next time and weighs it by that time's rows.
  void step();

 private:
  void prepare(Stage& stage, Block block, std::int64_t index, const double* givens);
  void announce(Block block, const double* givens);
  void start();
  bool wants_resampling() const;
  void resample();
  void propose();
  double weigh();
  template <class Work>
  void each_span(const Work& work);

  System& system_;
  const Schedule& schedule_;
  Cloud& cloud_;
  FilterOptions options_;
  const Kernels& kernels_;
  Team& team_;
  Position& position_;
  int span_size_;
  Resampler resampler_;
  bool awaiting_gather_ = false;  // the particles are still the parents of resampler_'s children
  Table next_;
  std::vector<Table> scratch_;
  std::vector<Observer*> observers_;
};

}  // namespace reckon

#endif
