#include "filter/simulator.h"

#include <algorithm>

namespace reckon {

Simulator::Simulator(Model& model, const Schedule& schedule, Cloud& cloud, Position& position,
                     Team& team, bool allow_nan)
    : model_(model),
      schedule_(schedule),
      cloud_(cloud),
      position_(position),
      allow_nan_(allow_nan),
      spans_(model, cloud.size(), team),
      transition_(make_transition(model, spans_)) {}

void Simulator::draw_initial_states() {
  Stage& stage = model_.stage(Block::init);
  stage.prepare(schedule_.start[0], {block_stream(stream_, Block::init, 0)});
  spans_.each([&](int worker, Span span) {
    const Columns unread = spans_.scratch(worker);
    const Columns states = cloud_.particles.view().from(span.first);
    stage.run(worker, span, unread, states);
    check_outputs(stage, cloud_.weights, span, unread, states, 0);
  });
  cloud_.started = true;
}

void Simulator::take_steps(int count) {
  transition_->move(cloud_.particles, schedule_.steps, position_.step, count, *this);
}

Noise Simulator::begin_step() { return {block_stream(stream_, Block::step, cloud_.steps_taken)}; }

void Simulator::after_span(const Stage& stage, Span span, Columns before, Columns after) {
  if (!allow_nan_) check_outputs(stage, cloud_.weights, span, before, after, 0);
}

void Simulator::end_step(const double* /*step_inputs*/) {
  ++cloud_.steps_taken;
  ++position_.step;
}

void Simulator::draw_row() {
  Stage& stage = model_.stage(Block::observe);
  const Stream stream = block_stream(stream_, Block::observe, cloud_.rows_seen);
  stage.prepare(schedule_.rows[position_.row], {stream});
  const int written = static_cast<int>(model_.written.size());
  spans_.each([&](int worker, Span span) {
    const Columns states = cloud_.particles.view().from(span.first);
    const Columns drawn = spans_.scratch(worker);
    stage.run(worker, span, states, drawn);
    if (!allow_nan_) check_outputs(stage, cloud_.weights, span, states, drawn, 0);
    for (int i = 0; i < written; ++i) std::copy_n(drawn[i], span.count, states[model_.written[i]]);
  });
  ++cloud_.rows_seen;
}

}  // namespace reckon
