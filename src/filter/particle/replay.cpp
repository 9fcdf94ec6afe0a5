#include "filter/particle/replay.h"

#include <algorithm>
#include <cmath>

namespace reckon {
namespace {

LoopOptions trial_options(Tape& tape) {
  LoopOptions options;
  options.noise = &tape;
  options.allow_nan = options.forgiving = true;
  return options;
}

}  // namespace

Tape::Tape(const Model& model, bool with_observe)
    : sites_{model.stage(Block::init).sites(), model.stage(Block::step).sites(),
             with_observe ? model.stage(Block::observe).sites() : std::vector<int>()} {}

void Tape::play(Columns columns, double stretch) {
  stretch_ = stretch;
  columns_ = columns;
  recording_ = false;
  source_ = nullptr;
  next_ = 0;
}

void Tape::record(Columns columns, NoiseSource* source) {
  play(columns);
  recording_ = true;
  source_ = source;
}

void Tape::begin(Block block, Stream stream) {
  if (source_ != nullptr) source_->begin(block, stream);
  block_ = block;
  first_ = next_;
  next_ += width(block);
}

void Tape::fill(const Kernels& kernels, Op op, const Call& call) const {
  if (width(block_) == 0) return kernels.op(op)(call);
  if (columns_.data == nullptr) {
    std::fill_n(call.out, call.count, op == Op::uniform ? 0.5 : 0);
    return;
  }
  const std::vector<int>& sites = sites_[static_cast<int>(block_)];
  const auto rank = std::lower_bound(sites.begin(), sites.end(), call.tag) - sites.begin();
  double* held = columns_[first_ + rank] + call.first;
  if (recording_) {
    fill_from(source_, kernels, op, call);
    apply(kernels, op == Op::uniform ? Op::qnorm : Op::copy, held, call.out, call.count);
    return;
  }
  apply(kernels, Op::multiply, call.out, held, call.count, stretch_);
  if (op == Op::uniform) to_uniform(kernels, call.out, call.count);
}

Replay::Replay(const Setting& setting, bool tapes_observe)
    : setting_(setting),
      tape_(setting.model, tapes_observe),
      cloud_(Cloud::unstarted(setting.size, setting.model.columns, false, setting.kernels)),
      loop_(setting, trial_options(tape_), cloud_, position_) {}

void Replay::run(const Interval& interval, const Extent* times, int count, Stream stream,
                 double* scores) {
  position_ = interval.from;
  cloud_.restart(!interval.starts);
  loop_.restart(stream);
  double loglik = std::log(setting_.size);
  for (int i = 0; i < count; ++i) loglik += loop_.take(times[i]).loglik;
  if (scores == nullptr) return;
  cloud_.weights.write_logs(loglik, scores);
  for (int column = 0; column < setting_.model.columns; ++column) {
    const double* values = cloud_.particles[column];
    if (!setting_.kernels.any_nan(values, padded(setting_.size))) continue;
    for (int i = 0; i < setting_.size; ++i) {
      if (std::isnan(values[i])) scores[i] = -kInf;
    }
  }
}

}  // namespace reckon
