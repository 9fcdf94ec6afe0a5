#include "filter.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "../engine/constants.h"

namespace reckon {
namespace {

// The streams of the blocks come first.
constexpr std::uint64_t kResample = 3;

}  // namespace

int useful_threads(int allowed, int particles, const StageShape& shape) {
  if (!shape.thread_safe) return 1;
  constexpr double kWorkPerThread = 4e5;
  const double worth = std::min<double>(particles * (shape.cost + 20) / kWorkPerThread, allowed);
  return std::clamp(static_cast<int>(worth), 1, block_count(particles));
}

ParticleFilter::ParticleFilter(System& system, const Schedule& schedule, Cloud& cloud,
                               FilterOptions options, const Kernels& kernels, Team& team,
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
      next_(cloud.size(), system.columns) {
  for (int worker = 0; worker < team.size(); ++worker) {
    scratch_.emplace_back(span_size_, system.shape().outputs);
  }
  for (Stage* stage : {system.init.get(), system.step.get(), system.observe.get()}) {
    stage->reserve(team.size());
  }
}

void ParticleFilter::step() {
  const Visit visit = schedule_.visits[position_.visit];
  if (!cloud_.started) {
    start();
  } else if (visit.steps > 0 && wants_resampling()) {
    resample();
  }
  for (int i = 0; i < visit.steps; ++i) propose();
  double loglik = 0;
  for (int i = 0; i < visit.rows; ++i) loglik += weigh();
  const Outcome outcome{cloud_.weights.ess(), loglik, wants_resampling()};
  for (Observer* observer : observers_) observer->after_visit(cloud_, outcome);
  ++position_.visit;
  team_.tick();
}

template <class Work>
void ParticleFilter::each_span(const Work& work) {
  const int size = cloud_.size();
  team_.each((size + span_size_ - 1) / span_size_, [&](int worker, int task) {
    work(worker, Span{task * span_size_, std::min(span_size_, size - task * span_size_)});
  });
}

void ParticleFilter::prepare(Stage& stage, Block block, std::int64_t index, const double* givens) {
  const Stream stream = options_.stream.branch(static_cast<std::uint64_t>(block)).branch(index);
  if (options_.innovations != nullptr) options_.innovations->begin(block, stream);
  stage.prepare(givens, {stream, options_.innovations});
}

void ParticleFilter::announce(Block block, const double* givens) {
  for (Observer* observer : observers_) observer->after_block(cloud_, block, givens);
}

void ParticleFilter::start() {
  Stage& stage = *system_.init;
  prepare(stage, Block::init, 0, schedule_.start[0]);
  each_span([&](int worker, Span span) {
    const Columns out = cloud_.particles.view().from(span.first);
    const Columns unread = scratch_[worker].view();
    stage.run(worker, span, unread, out);
    check_outputs(stage, cloud_.weights, span, unread, out, 0);
  });
  cloud_.started = true;
  announce(Block::init, schedule_.start[0]);
}

bool ParticleFilter::wants_resampling() const {
  return options_.threshold >= 1 || cloud_.weights.ess() < options_.threshold * cloud_.size();
}

// The children are gathered by the next proposal, while their block is in cache.
void ParticleFilter::resample() {
  Weights& weights = cloud_.weights;
  weights.tabulate();
  resampler_.draw(weights, options_.stream.branch(kResample).branch(cloud_.steps_taken), team_);
  cloud_.genealogy.descend(weights, resampler_.child_ends(), cloud_.size(), team_);
  weights.make_equal();
  awaiting_gather_ = true;
}

void ParticleFilter::propose() {
  Stage& stage = *system_.step;
  prepare(stage, Block::step, cloud_.steps_taken, schedule_.steps[position_.step]);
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
    stage.run(worker, span, in, out);
    if (!options_.allow_nan) check_outputs(stage, cloud_.weights, span, in, out, 0);
  });
  std::swap(cloud_.particles, next_);
  awaiting_gather_ = false;
  announce(Block::step, schedule_.steps[position_.step]);
  ++cloud_.steps_taken;
  ++position_.step;
}

double ParticleFilter::weigh() {
  for (Observer* observer : observers_) observer->before_row(cloud_, position_.row);
  double loglik = 0;
  if (!schedule_.skipped[position_.row]) {
    Stage& stage = *system_.observe;
    prepare(stage, Block::observe, cloud_.rows_seen, schedule_.rows[position_.row]);
    const int first_written = static_cast<int>(system_.scores);
    const int written = static_cast<int>(system_.written.size());
    each_span([&](int worker, Span span) {
      const Columns in = cloud_.particles.view().from(span.first);
      const Columns out = scratch_[worker].view();
      stage.run(worker, span, in, out);
      for (int done = 0; system_.scores && done < span.count; done += kBlock) {
        const int bad = cloud_.weights.reweigh((span.first + done) / kBlock, out[0] + done);
        if (bad >= 0) stage.fail(span, in, done + bad);
      }
      if (!options_.allow_nan) check_outputs(stage, cloud_.weights, span, in, out, first_written);
      for (int i = 0; i < written; ++i) {
        std::copy_n(out[first_written + i], span.count, in[system_.written[i]]);
      }
    });
    if (system_.scores) loglik = cloud_.weights.commit();
    announce(Block::observe, schedule_.rows[position_.row]);
  }
  if (loglik == -kInf) {
    for (Observer* observer : observers_) observer->impossible_row(cloud_, position_.row);
  }
  ++cloud_.rows_seen;
  ++position_.row;
  return loglik;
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
