#include "filter/particle/loop.h"

#include <algorithm>

#include "core/constants.h"

namespace reckon {

ParticleLoop::ParticleLoop(const Setting& setting, LoopOptions options, Cloud& cloud,
                           Position& position)
    : model_(setting.model),
      schedule_(setting.schedule),
      kernels_(setting.kernels),
      team_(setting.team),
      options_(options),
      cloud_(cloud),
      position_(position),
      spans_(setting.model, setting.size, setting.team),
      transition_(make_transition(setting.model, spans_)),
      pending_(setting.size) {}

void ParticleLoop::restart(Stream stream) {
  stream_ = stream;
  observers_.clear();
  uncopied_parents_ = nullptr;
  pending_.clear();
}

Outcome ParticleLoop::take(Extent extent) {
  interval_ = {position_, extent, !cloud_.started};
  const std::int64_t rows_before = cloud_.rows_seen;
  Rejuvenation* const rejuvenation = options_.rejuvenation;
  if (rejuvenation != nullptr) rejuvenation->begin(cloud_, interval_);
  const bool resumes = position_.time == 0 && cloud_.started;
  if (resumes && options_.proposal != nullptr) options_.proposal->resume(cloud_);

  Outcome outcome{kInf, 0, false};
  if (interval_.starts) {
    draw_initial_states();
  } else if (extent.steps > 0) {
    select_parents(outcome);
  }
  transition_->move(cloud_.particles, schedule_.steps, position_.step, extent.steps, *this);
  for (int i = 0; i < extent.rows; ++i) outcome.loglik += weigh_by_row();
  outcome.loglik += apply_pending_weights();

  const bool uneven_by_design = options_.twisted && position_.row < schedule_.rows.count;
  const double ess = uneven_by_design ? cloud_.size() : cloud_.weights.ess();
  outcome.ess = std::min(outcome.ess, ess);
  if (options_.selection != nullptr) options_.selection->conclude(cloud_, outcome);
  if (rejuvenation != nullptr) {
    const Stream stream = stream_.branch(kRejuvenate).branch(rows_before);
    rejuvenation->finish(cloud_, interval_, stream, outcome);
  }
  for (Observer* observer : observers_) observer->after_time(cloud_, outcome);
  team_.tick();
  return outcome;
}

// `index` counts the runs of this block since `init`.
Noise ParticleLoop::begin_block(Block block, std::int64_t index) {
  const Stream stream = block_stream(stream_, block, index);
  if (options_.noise != nullptr) options_.noise->begin(block, stream);
  guided_ = options_.proposal != nullptr && block != Block::observe &&
            options_.proposal->aim(interval_, block, position_.step, stream);
  if (guided_) pending_.open();
  return {stream, options_.noise};
}

void ParticleLoop::announce(Block block, const double* step_inputs) {
  for (Observer* observer : observers_) observer->after_block(cloud_, block, step_inputs);
}

void ParticleLoop::draw_initial_states() {
  Stage& stage = model_.stage(Block::init);
  stage.prepare(schedule_.start[0], begin_block(Block::init, 0));
  spans_.each([&](int worker, Span span) {
    const Columns unread = spans_.scratch(worker);
    const Columns states = cloud_.particles.view().from(span.first);
    if (guided_) options_.proposal->draw(worker, span, unread, pending_.values() + span.first);
    stage.run(worker, span, unread, states);
    if (!options_.forgiving) check_outputs(stage, cloud_.weights, span, unread, states, 0);
  });
  cloud_.started = true;
  announce(Block::init, schedule_.start[0]);
}

void ParticleLoop::select_parents(Outcome& outcome) {
  if (options_.selection == nullptr) return;
  const Selection::Parents parents =
      options_.selection->select(cloud_, interval_, stream_, pending_, outcome);
  if (parents.indices == nullptr) return;
  if (!parents.copied) uncopied_parents_ = parents.indices;
  for (Observer* observer : observers_) observer->resampled(parents.indices);
}

Noise ParticleLoop::begin_step() { return begin_block(Block::step, cloud_.steps_taken); }

// The children are copied from their parents only now, while their block is in cache.
Columns ParticleLoop::before_span(int worker, Span span, Columns states) {
  if (uncopied_parents_ != nullptr) {
    states = spans_.scratch(worker);
    const std::int32_t* parents = uncopied_parents_ + span.first;
    for (int column = 0; column < model_.carried; ++column) {
      kernels_.gather(cloud_.particles[column], parents, states[column], padded(span.count));
    }
  }
  if (guided_) options_.proposal->draw(worker, span, states, pending_.values() + span.first);
  return states;
}

void ParticleLoop::after_span(const Stage& stage, Span span, Columns before, Columns after) {
  if (!options_.allow_nan) check_outputs(stage, cloud_.weights, span, before, after, 0);
}

void ParticleLoop::end_step(const double* step_inputs) {
  uncopied_parents_ = nullptr;
  announce(Block::step, step_inputs);
  ++cloud_.steps_taken;
  ++position_.step;
}

// Gives the row's log predictive density.
double ParticleLoop::weigh_by_row() {
  const int row = position_.row;
  for (Observer* observer : observers_) observer->before_row(cloud_, row);
  const double loglik = schedule_.skips(row) ? 0 : score_row();
  if (loglik == -kInf) {
    for (Observer* observer : observers_) observer->impossible_row(cloud_, row);
  }
  ++cloud_.rows_seen;
  ++position_.row;
  return loglik;
}

double ParticleLoop::score_row() {
  Stage& stage = model_.stage(Block::observe);
  const double* step_inputs = schedule_.rows[position_.row];
  stage.prepare(step_inputs, begin_block(Block::observe, cloud_.rows_seen));
  const int first_written = model_.scores ? 1 : 0;
  const int written = static_cast<int>(model_.written.size());
  spans_.each([&](int worker, Span span) {
    const Columns states = cloud_.particles.view().from(span.first);
    const Columns outputs = spans_.scratch(worker);
    stage.run(worker, span, states, outputs);
    const int illegal = model_.scores ? reweigh(span, outputs[0]) : -1;
    if (illegal >= 0) stage.fail(span, states, illegal);
    if (!options_.allow_nan) {
      check_outputs(stage, cloud_.weights, span, states, outputs, first_written);
    }
    for (int i = 0; i < written; ++i) {
      std::copy_n(outputs[first_written + i], span.count, states[model_.written[i]]);
    }
  });
  const double loglik = model_.scores ? cloud_.weights.commit() : 0;
  // An impossible row leaves the weights as they were, so the pending ones go on waiting.
  if (loglik > -kInf) pending_.clear();
  announce(Block::observe, step_inputs);
  return loglik;
}

// Gives the position in the span of a live particle whose score is NaN or +Inf, or else -1.
int ParticleLoop::reweigh(Span span, double* scores) {
  if (options_.rejuvenation != nullptr) options_.rejuvenation->scored(span, scores);
  if (const double* pending = pending_.values()) {
    apply(kernels_, Op::add, scores, scores, pending + span.first, span.count);
  }
  for (int done = 0; done < span.count; done += kBlock) {
    const int block = (span.first + done) / kBlock;
    int illegal = cloud_.weights.reweigh(block, scores + done);
    if (illegal >= 0 && options_.forgiving) {
      std::replace_if(scores + done, scores + span.count, is_not_weight, -kInf);
      illegal = cloud_.weights.reweigh(block, scores + done);
    }
    if (illegal >= 0) return done + illegal;
  }
  return -1;
}

double ParticleLoop::apply_pending_weights() {
  double* const pending = pending_.values();
  pending_.clear();
  return pending != nullptr ? cloud_.weights.multiply(pending) : 0;
}

}  // namespace reckon
