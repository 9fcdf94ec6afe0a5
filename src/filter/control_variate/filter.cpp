#include "filter/control_variate/filter.h"

#include <algorithm>
#include <utility>

namespace reckon {

using Array = Eigen::ArrayXd;

LinearModel::LinearModel(GaussianFilter filter, LinearControl twins, Buffer<double> weights,
                         double evidence, const Design& design, const Kernels& kernels,
                         int particles)
    : guide(std::move(filter)),
      twin(std::move(twins)),
      log_weights(std::move(weights)),
      loglik(evidence),
      design_(design),
      kernels_(kernels),
      scratch_(particles, 2) {}

Affine LinearModel::fit(Block block, const double* step_inputs, Belief& about) {
  guide.lineariser(block).linearise(about, step_inputs, Approximation::statistical);
  return guide.lineariser(block).affine(about);
}

void LinearModel::move(Block block, const double* step_inputs) {
  twin.advance(fit(block, step_inputs, guide.belief), guide.lineariser(block).targets(),
               design_.normals());
  guide.move(block, step_inputs);
}

// The statistical filter's own linearisation is about its forecast (5.33). The second-order filter
// has none, so one is fitted about its estimate (5.73).
void LinearModel::observe(const double* step_inputs, const double* data) {
  Belief about = guide.belief;
  guide.move(Block::observe, step_inputs);
  guide.correct(data);
  if (guide.options().second_order) about = guide.belief;
  const Affine map = fit(Block::observe, step_inputs, about);
  weigh(map, data);
  // Reported values have no noise, so the twins need no draws for what they keep.
  Affine noiseless = map;
  noiseless.noise.resize(map.noise.rows(), 0);
  Belief forecast = twin.exact;
  const std::vector<int>& targets = guide.lineariser(Block::observe).targets();
  twin.advance(noiseless, targets, {});
  Linearisation outputs;
  forecast.linearise(map, outputs);
  forecast.advance(outputs, targets);
  std::vector<Gain> gains;
  loglik += condition_on(forecast, data, guide.options(), gains);
  twin.exact = std::move(forecast);
}

void LinearModel::weigh(const Affine& map, const double* data) {
  const int observed = guide.options().observed;
  const Index variables = map.state.cols();
  // Each row of `gaps` gives a residual from the twin's variables and a constant.
  Matrix gaps(observed, variables + 1);
  Matrix noise = Matrix::Zero(observed, std::max<Index>(map.noise.cols(), observed));
  Index seen = 0;
  for (int i = 0; i < observed; ++i) {
    if (std::isnan(data[i])) continue;
    const Index output = map.offset.size() - observed + i;
    gaps.row(seen) << map.state.row(output), map.offset[output] - data[i];
    noise.row(seen++).head(map.noise.cols()) = map.noise.row(output);
  }
  triangularise(noise);
  double constant = 0;
  for (Index i = 0; i < seen; ++i) {
    if (!(std::abs(noise(i, i)) > 1e-9 * noise.row(i).norm())) throw Breakdown("observe", "noise");
    for (Index j = 0; j < i; ++j) gaps.row(i) -= noise(i, j) * gaps.row(j);
    gaps.row(i) /= noise(i, i);
    constant -= std::log(std::abs(noise(i, i))) + kLogRootTwoPi;
  }
  twin.each_block([&](Span span) {
    Combination squares(kernels_, span, scratch_[1], -2 * constant);
    for (Index i = 0; i < seen; ++i) {
      Combination(kernels_, span, scratch_[0], gaps(i, variables))
          .add(gaps.row(i).head(variables), twin.values.view());
      squares.add_product(scratch_[0], scratch_[0]);
    }
    for (int i = span.first; i < span.first + span.count; ++i) log_weights[i] -= scratch_[1][i] / 2;
  });
}

ControlVariateRecorder::ControlVariateRecorder(LinearModel* linear, double& loglik,
                                               Summariser& summariser,
                                               std::vector<Variable> variables, StepInputs data,
                                               const Position& position, RatioOutput out)
    : linear_(linear),
      loglik_(loglik),
      summariser_(summariser),
      variables_(std::move(variables)),
      data_(data),
      position_(position),
      out_(out) {}

void ControlVariateRecorder::after_block(Cloud& /*cloud*/, Block block, const double* step_inputs) {
  if (linear_ == nullptr) return;
  if (block == Block::observe) {
    linear_->observe(step_inputs, data_[position_.row]);
  } else {
    linear_->move(block, step_inputs);
  }
}

void ControlVariateRecorder::after_time(Cloud& cloud, const Outcome& outcome) {
  const int n = cloud.size();
  loglik_ += outcome.loglik;
  cloud.weights.tabulate();
  real_.resize(n);
  for (int i = 0; i < n; ++i) real_[i] = n * cloud.weights.normalised(i);
  double unit = loglik_;
  double twins_ess = n;
  bool controlled = linear_ != nullptr && std::isfinite(loglik_);
  if (controlled) {
    unit = std::max(loglik_, linear_->loglik);
    const Eigen::Map<const Array> logs(linear_->log_weights.data(), n);
    twins_ = (logs - logs.maxCoeff()).exp();
    twins_ess = std::pow(twins_.sum(), 2) / twins_.square().sum();
    twins_ *= std::exp(logs.maxCoeff() - unit);
    known_ = std::exp(linear_->loglik - unit);
    denominator_ = real_ * std::exp(loglik_ - unit) - twins_ + known_;
    // With degenerate weights the difference can be negative, and only the crude ratio is left.
    controlled = denominator_.mean() > 0;
  }
  if (controlled) {
    real_ *= std::exp(loglik_ - unit);
  } else {
    unit = loglik_;
    denominator_ = real_;
  }
  const double mean = denominator_.mean();
  *out_.totals++ = unit + std::log(mean);
  *out_.totals++ = (denominator_ / mean - 1).square().sum() / n / (n - 1);
  *out_.totals++ = linear_ != nullptr && !controlled ? 1 : twins_ess;

  summariser_.begin(cloud.weights, cloud.genealogy);
  for (const Variable& variable : variables_) {
    Summary summary = summariser_.summarise(cloud.particles.view(), variable);
    const double crude_mcse = summary.mcse;
    const bool plain = variable.level == 0 && !variable.angle;
    *out_.details++ = plain ? estimate(summary, cloud, variable.column, controlled) : kNaN;
    *out_.details++ = crude_mcse;
    *out_.details++ = linear_ != nullptr ? linear_->guide.belief.mean[variable.column] : kNaN;
    out_.summaries = write_summary(summary, out_.summaries);
  }
}

// Corrects a crude summary by 5.44, 5.45 and 5.60, with the ratio's variance (5.20), and gives its
// bias (4.17). Values are taken about the linear model's mean, which changes only the rounding.
double ControlVariateRecorder::estimate(Summary& summary, const Cloud& cloud, int column,
                                        bool controlled) const {
  if (summary.sd == 0 && !(controlled && linear_->twin.exact.sd(column) > 0)) return 0;
  const int n = cloud.size();
  const double centre = controlled ? linear_->twin.exact.mean[column] : summary.mean;
  const Array gaps =
      (real_ > 0).select(Eigen::Map<const Array>(cloud.particles[column], n) - centre, 0);
  Array numerator = real_ * gaps;
  double second = (numerator * gaps).mean();
  if (controlled) {
    const Array twin_gaps = Eigen::Map<const Array>(linear_->twin.values[column], n) - centre;
    numerator -= twins_ * twin_gaps;
    second +=
        known_ * std::pow(linear_->twin.exact.sd(column), 2) - (twins_ * twin_gaps.square()).mean();
  }
  const double total = denominator_.mean();
  const double ratio = numerator.mean() / total;
  const Array influence = (numerator - ratio * denominator_) / total;
  if (controlled) {
    summary.mean = centre + ratio;
    if (second / total > ratio * ratio) summary.sd = std::sqrt(second / total - ratio * ratio);
    if (!std::isnan(summary.mcse)) summary.mcse = std::sqrt(influence.square().sum() / n / (n - 1));
  }
  return -(influence * denominator_).mean() / total / n;
}

}  // namespace reckon
