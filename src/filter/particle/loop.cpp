#include "filter/particle/loop.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/constants.h"

namespace reckon {

int useful_threads(int allowed, int particles, const StageShape& shape) {
  if (!shape.thread_safe) return 1;
  constexpr double kWorkPerThread = 4e5;
  const double worth = std::min<double>(particles * (shape.cost + 20) / kWorkPerThread, allowed);
  return std::clamp(static_cast<int>(worth), 1, block_count(particles));
}

ParticleLoop::ParticleLoop(Model& system, const Schedule& schedule, Cloud& cloud,
                           LoopOptions options, const Kernels& kernels, Team& team,
                           Position& position)
    : system_(system),
      schedule_(schedule),
      cloud_(cloud),
      options_(options),
      kernels_(kernels),
      team_(team),
      position_(position),
      span_size_(system.shape().whole_cloud ? cloud.size() : kBlock),
      resampler_(options.scheme, cloud.size(), cloud.size(), kernels),
      owed_(options.proposal != nullptr || options.lookahead != nullptr ? padded(cloud.size()) : 0),
      next_(cloud.size(), system.columns) {
  for (int worker = 0; worker < team.size(); ++worker) {
    scratch_.emplace_back(span_size_, system.shape().outputs);
  }
  for (Stage* stage : {system.init.get(), system.step.get(), system.observe.get()}) {
    stage->reserve(team.size());
  }
}

Outcome ParticleLoop::take(Extent visit) {
  interval_ = {position_, visit, !cloud_.started};
  const Stream rejuvenation = options_.rejuvenation != nullptr
                                  ? options_.stream.branch(kRejuvenate).branch(cloud_.rows_seen)
                                  : Stream{};
  if (options_.rejuvenation != nullptr) options_.rejuvenation->begin(cloud_, interval_);
  Outcome outcome{kInf, 0, false};
  if (interval_.starts) {
    start();
  } else if (visit.steps > 0) {
    select(outcome);
  }
  for (int i = 0; i < visit.steps; ++i) propose();
  for (int i = 0; i < visit.rows; ++i) outcome.loglik += weigh();
  outcome.loglik += settle();
  // Until the last time, a twisted filter's weights are uneven by design.
  const bool uneven = options_.twisted && position_.row < schedule_.rows.count;
  outcome.ess = std::min<double>(outcome.ess, uneven ? cloud_.size() : cloud_.weights.ess());
  if (options_.lookahead == nullptr)
    outcome.resampled = wants_resampling(outcome.ess, options_.threshold, cloud_.size());
  if (options_.rejuvenation != nullptr)
    options_.rejuvenation->finish(cloud_, interval_, rejuvenation, outcome);
  for (Observer* observer : observers_) observer->after_time(cloud_, outcome);
  team_.tick();
  return outcome;
}

template <class Work>
void ParticleLoop::each_span(const Work& work) {
  const int size = cloud_.size();
  team_.each((size + span_size_ - 1) / span_size_, [&](int worker, int task) {
    work(worker, Span{task * span_size_, std::min(span_size_, size - task * span_size_)});
  });
}

// Gives whether the proposal draws this run's innovations.
bool ParticleLoop::prepare(Block block, std::int64_t index, const double* step_inputs) {
  const Stream stream = options_.stream.branch(static_cast<std::uint64_t>(block)).branch(index);
  if (options_.innovations != nullptr) options_.innovations->begin(block, stream);
  system_.stage(block).prepare(step_inputs, {stream, options_.innovations});
  const bool guided = options_.proposal != nullptr && block != Block::observe &&
                      options_.proposal->aim(interval_, block, position_.step, stream);
  if (guided) owe();
  return guided;
}

void ParticleLoop::owe() {
  if (!std::exchange(owing_, true)) std::fill_n(owed_.data(), padded(cloud_.size()), 0.0);
}

void ParticleLoop::announce(Block block, const double* step_inputs) {
  for (Observer* observer : observers_) observer->after_block(cloud_, block, step_inputs);
}

void ParticleLoop::start() {
  Stage& stage = *system_.init;
  const bool guided = prepare(Block::init, 0, schedule_.start[0]);
  each_span([&](int worker, Span span) {
    const Columns out = cloud_.particles.view().from(span.first);
    const Columns unread = scratch_[worker].view();
    if (guided) options_.proposal->draw(worker, span, unread, &owed_[span.first]);
    stage.run(worker, span, unread, out);
    if (!options_.forgiving) check_outputs(stage, cloud_.weights, span, unread, out, 0);
  });
  cloud_.started = true;
  announce(Block::init, schedule_.start[0]);
}

void ParticleLoop::select(Outcome& outcome) {
  if (options_.ordering != nullptr) options_.ordering->arrange(cloud_);
  const auto stream = [&](Purpose purpose) {
    return options_.stream.branch(purpose).branch(cloud_.steps_taken);
  };
  auto* const lookahead = options_.lookahead;
  const double foreseen =
      lookahead != nullptr ? lookahead->foresee(cloud_, interval_, stream(kLookAhead)) : 0;
  if (foreseen > 0 && options_.twisted) outcome.ess = foreseen;
  outcome.resampled = wants_resampling(foreseen > 0 ? foreseen : cloud_.weights.ess(),
                                       options_.threshold, cloud_.size());
  if (!outcome.resampled) return;
  if (options_.refresher != nullptr) options_.refresher->before_resampling(cloud_);
  const double* debts =
      lookahead != nullptr && foreseen > 0 ? lookahead->favour(cloud_.weights) : nullptr;
  if (debts != nullptr) outcome.ess = cloud_.weights.ess();
  resample();
  if (debts != nullptr) {
    kernels_.gather(debts, resampler_.ancestors(), owed_.data(), padded(cloud_.size()));
    owing_ = true;
  }
  if (options_.refresher == nullptr) return;
  resampler_.gather(cloud_.particles.view(), next_.view(), system_.carried);
  std::swap(cloud_.particles, next_);
  awaiting_gather_ = false;
  options_.refresher->refresh(cloud_, resampler_.ancestors(), owing_ ? owed_.data() : nullptr,
                              stream(kRefresh));
}

// The children are gathered by the next proposal, while their block is in cache.
void ParticleLoop::resample() {
  Weights& weights = cloud_.weights;
  weights.tabulate();
  resampler_.draw(weights, options_.stream.branch(kResample).branch(cloud_.steps_taken), team_);
  cloud_.genealogy.descend(weights, cloud_.particles.view(), system_.carried,
                           resampler_.child_ends(), team_);
  weights.make_equal();
  awaiting_gather_ = true;
  for (Observer* observer : observers_) observer->resampled(resampler_.ancestors());
}

void ParticleLoop::propose() {
  Stage& stage = *system_.step;
  const bool guided = prepare(Block::step, cloud_.steps_taken, schedule_.steps[position_.step]);
  each_span([&](int worker, Span span) {
    Columns in = cloud_.particles.view().from(span.first);
    if (awaiting_gather_) {
      in = scratch_[worker].view();
      for (int column = 0; column < system_.carried; ++column) {
        kernels_.gather(cloud_.particles[column], resampler_.ancestors() + span.first, in[column],
                        padded(span.count));
      }
    }
    const Columns out = next_.view().from(span.first);
    if (guided) options_.proposal->draw(worker, span, in, &owed_[span.first]);
    stage.run(worker, span, in, out);
    if (!options_.allow_nan) check_outputs(stage, cloud_.weights, span, in, out, 0);
  });
  std::swap(cloud_.particles, next_);
  awaiting_gather_ = false;
  announce(Block::step, schedule_.steps[position_.step]);
  ++cloud_.steps_taken;
  ++position_.step;
}

double ParticleLoop::weigh() {
  for (Observer* observer : observers_) observer->before_row(cloud_, position_.row);
  double loglik = 0;
  if (!schedule_.skipped[position_.row]) {
    Stage& stage = *system_.observe;
    prepare(Block::observe, cloud_.rows_seen, schedule_.rows[position_.row]);
    const int first_written = static_cast<int>(system_.scores);
    const int written = static_cast<int>(system_.written.size());
    each_span([&](int worker, Span span) {
      const Columns in = cloud_.particles.view().from(span.first);
      const Columns out = scratch_[worker].view();
      stage.run(worker, span, in, out);
      const int bad = system_.scores ? reweigh(span, out[0]) : -1;
      if (bad >= 0) stage.fail(span, in, bad);
      if (!options_.allow_nan) check_outputs(stage, cloud_.weights, span, in, out, first_written);
      for (int i = 0; i < written; ++i) {
        std::copy_n(out[first_written + i], span.count, in[system_.written[i]]);
      }
    });
    if (system_.scores) loglik = cloud_.weights.commit();
    if (loglik > -kInf) owing_ = false;
    announce(Block::observe, schedule_.rows[position_.row]);
  }
  if (loglik == -kInf) {
    for (Observer* observer : observers_) observer->impossible_row(cloud_, position_.row);
  }
  ++cloud_.rows_seen;
  ++position_.row;
  return loglik;
}

// Gives the position in the span of a live particle whose score is NaN or +Inf, or else -1.
int ParticleLoop::reweigh(Span span, double* scores) {
  if (options_.rejuvenation != nullptr) options_.rejuvenation->scored(span, scores);
  if (owing_) apply(kernels_, Op::add, scores, scores, &owed_[span.first], span.count);
  for (int done = 0; done < span.count; done += kBlock) {
    const int block = (span.first + done) / kBlock;
    int bad = cloud_.weights.reweigh(block, scores + done);
    if (bad >= 0 && options_.forgiving) {
      std::replace_if(scores + done, scores + span.count, is_not_weight, -kInf);
      bad = cloud_.weights.reweigh(block, scores + done);
    }
    if (bad >= 0) return done + bad;
  }
  return -1;
}

double ParticleLoop::settle() {
  return std::exchange(owing_, false) ? cloud_.weights.multiply(owed_.data()) : 0;
}

void check_outputs(const Stage& stage, const Weights& weights, Span span, Columns in, Columns out,
                   int first_output) {
  const int outputs = stage.shape().outputs;
  for (int column = first_output; column < outputs; ++column) {
    if (!weights.kernels().any_nan(out[column], padded(span.count))) continue;
    for (int i = 0; i < span.count; ++i) {
      if (std::isnan(out[column][i]) && weights.alive(span.first + i)) stage.fail(span, in, i);
    }
  }
}

}  // namespace reckon
