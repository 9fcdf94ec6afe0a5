#include "filter/particle/recorder.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace reckon {

namespace {

// No state needs more effective families than this.
constexpr double kPlentyOfFamilies = 50;
// Families have dwindled once they are fewer than kDwindledFamilies, and kDwindling times fewer
// than the effective particles at any of the last kDwindlingTimes times.
constexpr double kDwindledFamilies = 10;
constexpr double kDwindling = 16;
constexpr int kDwindlingTimes = 20;

}  // namespace

ParticleRecorder::ParticleRecorder(const Setting& setting, ParticleEstimands estimands)
    : setting_(setting),
      estimands_(std::move(estimands)),
      forecast_(setting.model.load_any(estimands_.forecast)) {
  if (forecast_ != nullptr) {
    const StageShape shape = forecast_->shape();
    check_shape(shape, setting.model.carried, setting.schedule.rows.width, shape.outputs);
    forecasts_ = Table(setting.size, shape.outputs);
  }
  if (forecast_ != nullptr || !estimands_.variables.empty()) {
    summariser_.emplace(setting.size, estimands_.level, setting.kernels, setting.team);
  }
}

void ParticleRecorder::start(FilterResult& result, Stream stream) {
  result_ = &result;
  forecast_stream_ = stream.branch("forecast");
  time_ = 0;
  resumed_ = true;
  thin_times_.clear();
  resampled_ = false;
  departed_ = false;
  const std::size_t per_time = estimands_.variables.size() * kSummaryFields;
  result.summaries.reserve(per_time * setting_.schedule.times);
}

void ParticleRecorder::resampled(const std::int32_t* parents) {
  const History& history = result_->history;
  if (history.parents == nullptr) return;
  std::copy_n(parents, history.size, history.parents + history.offset(time_));
  resampled_ = true;
}

void ParticleRecorder::before_row(Cloud& cloud, int row) {
  if (forecast_ == nullptr) return;
  const Span all{0, cloud.size()};
  const Columns states = cloud.particles.view();
  forecast_->prepare(setting_.schedule.rows[row], {forecast_stream_.branch(cloud.rows_seen)});
  forecast_->run(0, all, states, forecasts_.view());
  check_outputs(*forecast_, cloud.weights, all, states, forecasts_.view(), 0);
  summarise(cloud, forecasts_.view(), estimands_.forecast_variables, result_->forecasts);
}

void ParticleRecorder::after_block(Cloud& cloud, Block block, const double* /*step_inputs*/) {
  if (block == Block::init) resumed_ = false;
  const History& history = result_->history;
  if (history.departures == nullptr || block != Block::step || departed_) return;
  departed_ = true;
  const Columns out{history.departures + history.offset(time_, history.carried), history.size};
  copy_columns(cloud.particles.view(), out, history.carried, history.size);
}

void ParticleRecorder::impossible_row(Cloud& cloud, int row) {
  if (result_->impossible_rows.empty()) {
    const int columns = setting_.model.columns;
    const std::size_t length = static_cast<std::size_t>(cloud.size()) * (columns + 1);
    cloud.write(columns, extend(result_->impossible_cloud, length));
  }
  result_->impossible_rows.push_back(row);
}

void ParticleRecorder::after_time(Cloud& cloud, const Outcome& outcome) {
  summarise(cloud, cloud.particles.view(), estimands_.variables, result_->summaries);
  if (result_->clouds != nullptr) {
    const int columns = setting_.model.columns;
    const std::size_t offset = static_cast<std::size_t>(time_) * cloud.size() * (columns + 1);
    cloud.write(columns, result_->clouds + offset);
  }
  if (result_->history.clouds != nullptr) record_history(cloud);
  count_families(cloud, outcome);
  ++time_;
}

// Too few families are left if they have dwindled over several even resamplings, which only lasting
// states allow; or if they are few for how slowly the states forget, which is best known at the
// end.
void ParticleRecorder::count_families(Cloud& cloud, const Outcome& outcome) {
  Genealogy& genealogy = cloud.genealogy;
  if (genealogy.older.last.empty()) return;
  const double at_resampling = std::exchange(genealogy.families_at_resampling, kInf);
  if (at_resampling < kPlentyOfFamilies) {
    thin_times_.emplace_back(std::max(time_ - 1, 0), at_resampling);
  }
  if (time_ + 1 < setting_.schedule.times) return;

  cloud.weights.tabulate();
  thin_times_.emplace_back(time_, 1 / genealogy.older.concentration(cloud.weights, setting_.team));
  const double for_persistence = genealogy.fewest_trusted(cloud.size());
  const std::vector<Outcome>& outcomes = result_->outcomes;
  std::vector<int>& degenerate = result_->degenerate_times;
  for (const auto& [time, families] : thin_times_) {
    double least_ess = time == time_ ? outcome.ess : kInf;
    const int end = std::min(time + 1, static_cast<int>(outcomes.size()));
    for (int i = std::max(time - kDwindlingTimes, 0); i < end; ++i) {
      least_ess = std::min(least_ess, outcomes[i].ess);
    }
    // A run that has just resumed cannot see the weights that thinned its families.
    const bool sees_cause = time >= kDwindlingTimes || !resumed_;
    const double for_dwindling =
        sees_cause ? std::min(least_ess / kDwindling, kDwindledFamilies) : 0;
    const bool is_new = degenerate.empty() || degenerate.back() != time;
    if (is_new && families < std::max(for_persistence, for_dwindling)) degenerate.push_back(time);
  }
}

void ParticleRecorder::summarise(Cloud& cloud, Columns values,
                                 const std::vector<Variable>& variables,
                                 std::vector<double>& summaries) {
  if (variables.empty()) return;
  cloud.weights.tabulate();
  summariser_->begin(cloud.weights, cloud.genealogy);
  for (const Variable& variable : variables) {
    write_summary(summariser_->summarise(values, variable), extend(summaries, kSummaryFields));
  }
}

void ParticleRecorder::record_history(Cloud& cloud) {
  const History& history = result_->history;
  cloud.write(history.columns, history.cloud(time_).data);
  std::int32_t* parents = history.parents + history.offset(time_);
  if (!resampled_) std::iota(parents, parents + history.size, 0);

  const Genealogy& genealogy = cloud.genealogy;
  const bool has_static_states = !genealogy.initial_ancestors.last.empty();
  const Families& families = has_static_states ? genealogy.initial_ancestors : genealogy.older;
  std::int32_t* closes = history.closes + history.offset(time_);
  for (const std::int32_t last : families.last) closes[last] = 1;
  resampled_ = false;
  departed_ = false;
  for (const auto& [from, to] : estimands_.anchors) {
    std::copy_n(cloud.particles[from], cloud.size(), cloud.particles[to]);
  }
}

}  // namespace reckon
