// The one loop of the particle methods. With nothing to score it simulates and predicts.
#ifndef RECKON_FILTER_PARTICLE_LOOP_H
#define RECKON_FILTER_PARTICLE_LOOP_H

#include <memory>
#include <vector>

#include "filter/particle/parts.h"
#include "model/transition.h"

namespace reckon {

struct LoopOptions {
  Selection* selection = nullptr;  // null never to resample
  Proposal* proposal = nullptr;    // null for the model's own step
  NoiseSource* noise = nullptr;    // null for independent draws
  Rejuvenation* rejuvenation = nullptr;
  bool allow_nan = false;  // after `init`; an observer then deals with it
  bool forgiving = false;  // a particle that goes wrong just has no weight
  bool twisted = false;    // until the last time, the weights are uneven by design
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

class ParticleLoop final : private Transition::Driver {
 public:
  // All that it is given must outlive the loop, and the model must have passed its check.
  ParticleLoop(const Setting& setting, LoopOptions options, Cloud& cloud, Position& position);

  // Begins a run, with no observers. The cloud and the position are the caller's to set.
  void restart(Stream stream);
  // A run that rejuvenates keeps its stream, as it goes back over its own past.
  void reseed(Stream stream) {
    if (options_.rejuvenation == nullptr) stream_ = stream;
  }
  void use_noise(NoiseSource* noise) { options_.noise = noise; }
  void watch(Observer& observer) { observers_.push_back(&observer); }
  // Moves the cloud by the next few steps, and weighs it by the next few rows.
  Outcome take(Extent extent);

 private:
  void draw_initial_states();
  void select_parents(Outcome& outcome);
  double weigh_by_row();
  double score_row();
  int reweigh(Span span, double* scores);
  double apply_pending_weights();

  Noise begin_block(Block block, std::int64_t index);
  void announce(Block block, const double* step_inputs);

  Noise begin_step() override;
  Columns before_span(int worker, Span span, Columns states) override;
  void after_span(const Stage& stage, Span span, Columns before, Columns after) override;
  void end_step(const double* step_inputs) override;

  Model& model_;
  const Schedule& schedule_;
  const Kernels& kernels_;
  Team& team_;
  LoopOptions options_;
  Cloud& cloud_;
  Position& position_;
  Spans spans_;
  std::unique_ptr<Transition> transition_;
  std::vector<Observer*> observers_;

  Stream stream_;
  Interval interval_{};
  const std::int32_t* uncopied_parents_ = nullptr;  // while the cloud still holds the parents
  bool guided_ = false;                             // the proposal draws the present block's noise
  PendingWeights pending_;
};

}  // namespace reckon

#endif
