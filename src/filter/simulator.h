// Runs a model forward on a cloud, with independent noise and without weighing it.
#ifndef RECKON_FILTER_SIMULATOR_H
#define RECKON_FILTER_SIMULATOR_H

#include <memory>

#include "filter/cloud.h"
#include "model/transition.h"

namespace reckon {

class Simulator final : private Transition::Driver {
 public:
  // All the arguments must outlive it. With `allow_nan`, the caller deals with NaN after `init`.
  Simulator(Model& model, const Schedule& schedule, Cloud& cloud, Position& position, Team& team,
            bool allow_nan = false);

  void reseed(Stream stream) { stream_ = stream; }
  void draw_initial_states();
  void take_steps(int count);
  // Draws the observed variables of the present row, for a model that does not score.
  void draw_row();

 private:
  Noise begin_step() override;
  void after_span(const Stage& stage, Span span, Columns before, Columns after) override;
  void end_step(const double* step_inputs) override;

  Model& model_;
  const Schedule& schedule_;
  Cloud& cloud_;
  Position& position_;
  bool allow_nan_;
  Stream stream_;
  Spans spans_;
  std::unique_ptr<Transition> transition_;
};

}  // namespace reckon

#endif
