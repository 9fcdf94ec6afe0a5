#include "predict/score_recorder.h"

#include <algorithm>
#include <cmath>

#include "core/constants.h"

namespace reckon {

ScoreRecorder::ScoreRecorder(const Setting& setting, Summariser& summariser,
                             const Estimands& estimands, const ScoreOptions& options,
                             const DensityOptions& density, const double* summaries, Stream stream,
                             PredictionScores& scores)
    : schedule_(setting.schedule),
      summariser_(summariser),
      variables_(estimands.variables),
      density_(density),
      summaries_(summaries),
      stream_(stream),
      scores_(scores),
      scorer_(summariser, options, setting.size, estimands.level, setting.kernels, setting.team),
      stage_(setting.model.load_any(density.stage)) {
  if (stage_ == nullptr) return;
  const StageShape shape = stage_->shape();
  check_shape(shape, setting.model.carried, schedule_.rows.width, shape.outputs);
  const int needed = density.is_separable ? schedule_.data.width : 1;
  ensure(shape.outputs >= needed, "the densities do not match the observed variables");
  for (const int slot : density.data_slots) {
    ensure(slot >= 0 && slot < schedule_.rows.width, "an observed value is not a step input");
  }
  log_densities_ = Table(setting.size, shape.outputs);
}

void ScoreRecorder::before_row(Cloud& cloud, int row) {
  const int count = schedule_.data.width;
  if (count > 0) observed_ = schedule_.data[row];
  if (stage_ == nullptr) return;
  cloud.weights.tabulate();
  summariser_.begin(cloud.weights, cloud.genealogy);
  if (density_.is_separable) evaluate_density(cloud, row, 0, count);
  for (int j = 0; j < count; ++j) {
    if (std::isnan(observed_[j])) {
      scores_.log_scores.insert(scores_.log_scores.end(), {kNaN, kNaN, kNaN});
    } else if (density_.is_separable) {
      append_log_score(cloud.weights, log_densities_[j]);
    } else {
      evaluate_density(cloud, row, j, j + 1);
      append_log_score(cloud.weights, log_densities_[0]);
    }
  }
}

void ScoreRecorder::evaluate_density(Cloud& cloud, int row, int first, int end) {
  const double* unobserved = schedule_.rows[row];
  step_inputs_.assign(unobserved, unobserved + schedule_.rows.width);
  for (int j = first; j < end; ++j) step_inputs_[density_.data_slots[j]] = observed_[j];
  stage_->prepare(step_inputs_.data(), {stream_.branch(row)});
  stage_->run(0, {0, cloud.size()}, cloud.particles.view(), log_densities_.view());
}

// The log of the mean density, whose error is that mean's relative error.
void ScoreRecorder::append_log_score(const Weights& weights, const double* log_densities) {
  const double* relative_weights = weights.relative();
  double largest = -kInf;
  for (int i = 0; i < weights.size(); ++i) {
    if (relative_weights[i] > 0) largest = std::max(largest, log_densities[i]);
  }
  if (std::isinf(largest)) {
    scores_.log_scores.insert(scores_.log_scores.end(), {largest, kNaN, 0});
    return;
  }
  const double* shifted = summariser_.transform(Op::subtract, log_densities, largest);
  const Summary density = summariser_.moments(summariser_.transform(Op::exp, shifted));
  const double log_score = largest + std::log(density.mean);
  const double ess = weights.size() / (1 + std::pow(density.sd / density.mean, 2));
  scores_.log_scores.insert(scores_.log_scores.end(),
                            {log_score, density.mcse / density.mean, ess});
}

void ScoreRecorder::after_time(Cloud& cloud, const Outcome& /*outcome*/) {
  scorer_.score(cloud.particles.view(), cloud.weights, variables_, summaries_, observed_, scores_);
  summaries_ += variables_.size() * kSummaryFields;
}

}  // namespace reckon
