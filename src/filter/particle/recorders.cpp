#include "filter/particle/recorders.h"

#include <algorithm>
#include <utility>

namespace reckon {
namespace {

double* write_summaries(Summariser& summariser, Cloud& cloud, Columns values,
                        const std::vector<Variable>& variables, double* out) {
  cloud.weights.tabulate();
  summariser.begin(cloud.weights, cloud.genealogy);
  for (const Variable& variable : variables) {
    out = write_summary(summariser.summarise(values, variable), out);
  }
  return out;
}

}  // namespace

double* copy_cloud(Cloud& cloud, int columns, double* out) {
  for (int column = 0; column < columns; ++column) {
    out = std::copy_n(cloud.particles[column], cloud.size(), out);
  }
  cloud.weights.tabulate();
  for (int i = 0; i < cloud.size(); ++i) *out++ = cloud.weights.normalised(i);
  return out;
}

void OutcomeRecorder::after_time(Cloud& /*cloud*/, const Outcome& outcome) {
  *out_++ = outcome.ess;
  *out_++ = outcome.loglik;
  *out_++ = outcome.resampled ? 1 : 0;
  if (stages_ != nullptr) *stages_++ = outcome.stages;
}

void SummaryRecorder::after_time(Cloud& cloud, const Outcome& /*outcome*/) {
  out_ = write_summaries(summariser_, cloud, cloud.particles.view(), variables_, out_);
}

ForecastRecorder::ForecastRecorder(Stage& stage, StepInputs rows, Stream stream,
                                   Summariser& summariser, std::vector<Variable> variables,
                                   int particles, double* out)
    : stage_(stage),
      rows_(rows),
      stream_(stream),
      summariser_(summariser),
      variables_(std::move(variables)),
      values_(particles, stage.shape().outputs),
      out_(out) {}

void ForecastRecorder::before_row(Cloud& cloud, int row) {
  const Span all{0, cloud.size()};
  stage_.prepare(rows_[row], {stream_.branch(cloud.rows_seen)});
  stage_.run(0, all, cloud.particles.view(), values_.view());
  check_outputs(stage_, cloud.weights, all, cloud.particles.view(), values_.view(), 0);
  out_ = write_summaries(summariser_, cloud, values_.view(), variables_, out_);
}

void ImpossibleRecorder::impossible_row(Cloud& cloud, int row) {
  if (rows_.empty()) {
    first_cloud_.resize(static_cast<std::size_t>(cloud.size()) * (columns_ + 1));
    copy_cloud(cloud, columns_, first_cloud_.data());
  }
  rows_.push_back(row);
}

}  // namespace reckon
