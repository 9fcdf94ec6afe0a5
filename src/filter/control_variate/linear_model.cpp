#include "filter/control_variate/linear_model.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/errors.h"

namespace reckon {
namespace {

// A datum whose own noise is under this share of its sd has no density given the others.
constexpr double kDependentNoise = 1e-9;

}  // namespace

LinearModel::LinearModel(Model& gaussian, const GaussianOptions& options, const Design& design,
                         int particles, Team& team)
    : guide(gaussian, options, Belief(gaussian.columns)),
      control(Table(particles, gaussian.columns), Belief(gaussian.columns), particles,
              gaussian.kernels(), team),
      log_weights(padded(particles)),
      design_(design),
      kernels_(gaussian.kernels()),
      particles_(particles),
      columns_(gaussian.columns),
      scratch_(particles, 2) {}

void LinearModel::restore(const LinearModelState& state) {
  const auto particles = static_cast<std::size_t>(particles_);
  ensure(state.values.size() == particles * columns_ && state.log_weights.size() == particles,
         "the saved linear model does not match");
  for (int column = 0; column < columns_; ++column) {
    std::copy_n(&state.values[particles * column], particles, control.values[column]);
  }
  std::copy(state.log_weights.begin(), state.log_weights.end(), log_weights.data());
  loglik = state.loglik;
  guide.restart(state.guide);
  control.exact = state.exact;
}

LinearModelState LinearModel::state() const {
  std::vector<double> values;
  for (int column = 0; column < columns_; ++column) {
    values.insert(values.end(), control.values[column], control.values[column] + particles_);
  }
  const double* logs = log_weights.data();
  return {std::move(values), {logs, logs + particles_}, loglik, guide.belief, control.exact};
}

Affine LinearModel::fit(Block block, const double* step_inputs, Belief& about) {
  guide.lineariser(block).linearise(about, step_inputs, Approximation::statistical);
  return guide.lineariser(block).affine(about);
}

void LinearModel::move(Block block, const double* step_inputs) {
  control.advance(fit(block, step_inputs, guide.belief), guide.lineariser(block).targets(),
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
  // Reported values have no noise, so the linear trajectories need no draws for what they keep.
  Affine noiseless = map;
  noiseless.noise.resize(map.noise.rows(), 0);
  Belief forecast = control.exact;
  const std::vector<int>& targets = guide.lineariser(Block::observe).targets();
  control.advance(noiseless, targets, {});
  Linearisation outputs;
  forecast.linearise(map, outputs);
  forecast.advance(outputs, targets);
  std::vector<Gain> gains;
  loglik += condition_on(forecast, data, guide.options(), gains);
  control.exact = std::move(forecast);
}

void LinearModel::weigh(const Affine& map, const double* data) {
  const int observed = guide.options().observed;
  const Index variables = map.state.cols();
  // Each row of `residuals` gives one from a trajectory's variables and a constant.
  Matrix residuals(observed, variables + 1);
  Matrix noise = Matrix::Zero(observed, std::max<Index>(map.noise.cols(), observed));
  Index seen = 0;
  for (int i = 0; i < observed; ++i) {
    if (std::isnan(data[i])) continue;
    const Index output = map.offset.size() - observed + i;
    residuals.row(seen) << map.state.row(output), map.offset[output] - data[i];
    noise.row(seen).head(map.noise.cols()) = map.noise.row(output);
    ++seen;
  }
  // Forward substitution makes the residuals independent and standard.
  triangularise(noise);
  double constant = 0;
  for (Index i = 0; i < seen; ++i) {
    if (!(std::abs(noise(i, i)) > kDependentNoise * noise.row(i).norm()))
      throw Breakdown("observe", "noise");
    for (Index j = 0; j < i; ++j) residuals.row(i) -= noise(i, j) * residuals.row(j);
    residuals.row(i) /= noise(i, i);
    constant -= std::log(std::abs(noise(i, i))) + kLogRootTwoPi;
  }
  control.each_block([&](Span span) {
    double* standardised = scratch_[0];
    double* deviances = scratch_[1];
    Combination deviance(kernels_, span, deviances, -2 * constant);
    for (Index i = 0; i < seen; ++i) {
      Combination residual(kernels_, span, standardised, residuals(i, variables));
      residual.add(residuals.row(i).head(variables), control.values.view());
      deviance.add_product(standardised, standardised);
    }
    for (int i = span.first; i < span.first + span.count; ++i) log_weights[i] -= deviances[i] / 2;
  });
}

}  // namespace reckon
