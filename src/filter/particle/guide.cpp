#include "filter/particle/guide.h"

#include <algorithm>
#include <utility>

#include "core/errors.h"

namespace reckon {
namespace {

constexpr int kMostTries = 12;

}  // namespace

const double* RowAims::find(const Interval& interval, Block block, int step) {
  const int later =
      interval.from.step + interval.extent.steps - step - (block == Block::step ? 1 : 0);
  const int row = interval.first_row(schedule_);
  return later == 0 && row >= 0 ? schedule_.rows[row] : nullptr;
}

Guide::Guide(const Setting& setting, std::array<GuideStages, 2> stages, GuideAims& targets,
             NoiseSource* source)
    : setting_(setting), stages_(std::move(stages)), targets_(targets), source_(source) {
  const int carried = setting.model.carried;
  int most = 0;
  for (const Block block : {Block::init, Block::step}) {
    const GuideStages& one = stages_[static_cast<int>(block)];
    const int sites = static_cast<int>(one.sites.size());
    const int step_inputs =
        (block == Block::init ? setting.schedule.start : setting.schedule.steps).width;
    most = std::max(most, sites);
    const std::pair<Stage*, int> outputs[] = {
        {one.improve, 2 * sites + 2}, {one.predict, 1}, {one.propose, sites + 1}};
    ensure(sites == 0 || (one.predict && one.propose), "a guide lacks a stage");
    for (const auto& [stage, count] : outputs) {
      if (stage == nullptr) continue;
      check_shape(stage->shape(), carried + 2 * sites + 1, step_inputs + targets.width() + 1,
                  count);
      stage->reserve(setting.team.size());
    }
  }
  for (int worker = 0; worker < setting.team.size(); ++worker) {
    workspaces_.push_back({Table(kBlock, carried + 2 * most + 1), Table(kBlock, 2 * most + 2)});
  }
  drawn_ = Table(setting.size, most);
}

bool Guide::prepare(const Interval& interval, Block block, int step, Noise noise, bool predicting) {
  active_ = nullptr;
  const double* target = targets_.find(interval, block, step);
  const GuideStages& stages = stages_[static_cast<int>(block)];
  if (target == nullptr || !(predicting ? stages.predict : stages.propose)) return false;
  const bool starting = block == Block::init;
  const StepInputs records = starting ? setting_.schedule.start : setting_.schedule.steps;
  const double* own = records[starting ? 0 : step];
  step_inputs_.assign(own, own + records.width);
  step_inputs_.insert(step_inputs_.end(), target, target + targets_.width());
  step_inputs_.push_back(interval.starts ? kNaN : typical_);
  if (stages.improve) stages.improve->prepare(step_inputs_.data(), noise);
  (predicting ? stages.predict : stages.propose)->prepare(step_inputs_.data(), noise);
  active_ = &stages;
  states_ = starting ? 0 : setting_.model.carried;
  return true;
}

bool Guide::aim(const Interval& interval, Block block, int step, Stream stream) {
  return prepare(interval, block, step, {stream, source_}, false);
}

// Newton's method with backtracking. A particle that has converged stays put, so its result does
// not depend on the others in its block.
Guide::Workspace& Guide::search(int worker, Span span, Columns in) {
  Workspace& work = workspaces_[worker];
  const int rows = padded(span.count);
  copy_columns(in, work.search.view(), states_, rows);
  if (!active_->improve) return work;
  const int sites = static_cast<int>(active_->sites.size());
  const Columns state = work.search.view().after(setting_.model.carried);
  for (int j = 0; j <= 2 * sites; ++j) std::fill_n(state[j], rows, kSearchStart);
  std::fill_n(state[sites], rows, -kInf);
  for (int tries = 0; tries < kMostTries; ++tries) {
    active_->improve->run(worker, span, work.search.view(), work.out.view());
    copy_columns(work.out.view(), state, 2 * sites + 1, rows);
    const double* unsettled = work.out[2 * sites + 1];
    if (std::all_of(unsettled, unsettled + span.count, [](double x) { return x == 0; })) break;
  }
  return work;
}

void Guide::draw(int worker, Span span, Columns in, double* log_ratios) {
  const Workspace& work = search(worker, span, in);
  active_->propose->run(worker, span, work.search.view(), work.out.view());
  const int sites = static_cast<int>(active_->sites.size());
  copy_columns(work.out.view(), drawn_.view().from(span.first), sites, padded(span.count));
  apply(setting_.kernels, Op::add, log_ratios, log_ratios, work.out[sites], span.count);
}

bool Guide::predict(const Interval& interval, int step, Noise noise, Columns particles,
                    double* out) {
  if (!prepare(interval, Block::step, step, noise, true)) return false;
  setting_.team.each(block_count(setting_.size), [&](int worker, int block) {
    const Span span = block_span(block, setting_.size);
    const Workspace& work = search(worker, span, particles.from(span.first));
    active_->predict->run(worker, span, work.search.view(), {out + span.first, 0});
  });
  return true;
}

void Guide::begin(Block block, Stream stream) {
  active_ = nullptr;
  if (source_ != nullptr) source_->begin(block, stream);
}

void Guide::fill(const Kernels& kernels, Op op, const Call& call) const {
  if (active_ != nullptr) {
    const std::vector<int>& sites = active_->sites;
    const auto found = std::find(sites.begin(), sites.end(), call.tag);
    if (found != sites.end()) {
      std::copy_n(drawn_[found - sites.begin()] + call.first, call.count, call.out);
      if (op == Op::uniform) to_uniform(kernels, call.out, call.count);
      return;
    }
  }
  fill_from(source_, kernels, op, call);
}

}  // namespace reckon
