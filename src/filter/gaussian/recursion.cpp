#include "filter/gaussian/recursion.h"

#include <optional>
#include <utility>

#include "filter/gaussian/overshoot.h"

namespace reckon {
namespace {

double gap_to(double datum, double mean, bool angle) {
  return angle ? wrap_angle(datum - mean) : datum - mean;
}

}  // namespace

double condition_on(Belief& belief, const double* data, const GaussianOptions& options,
                    std::vector<Gain>& gains) {
  gains.resize(options.observed);
  std::optional<Belief> forecast;
  if (options.observed > 1) forecast.emplace(belief.mean, belief.factor, belief.size());
  const Belief& before = forecast ? *forecast : belief;
  double loglik = 0;
  for (int i = 0; i < options.observed && loglik > -kInf; ++i) {
    gains[i].spread = kNaN;
    if (std::isnan(data[i])) continue;
    const int column = options.column_of(i);
    const double gap = gap_to(data[i], belief.mean[column], options.angles[column]);
    loglik += belief.condition(column, gap, before.sd(column) + 0.01 * std::abs(data[i]), gains[i]);
  }
  if (loglik == -kInf && forecast) belief = std::move(*forecast);
  return loglik;
}

GaussianRecursion::GaussianRecursion(Model& model, GaussianOptions options, Belief start)
    : belief(std::move(start)), options_(std::move(options)) {
  for (Index i = 0; i < belief.size(); ++i) {
    if (options_.angles[i]) angle_columns_.push_back(i);
  }
  linearisers_.reserve(3);
  for (const Block block : {Block::init, Block::step, Block::observe}) {
    linearisers_.emplace_back(model, block);
  }
}

void GaussianRecursion::restart(Belief start) {
  belief = std::move(start);
  for (Lineariser& each : linearisers_) each.mapping().forget();
  fell_back_ = false;
  overshot_ = false;
}

bool GaussianRecursion::is_as_before(const double* step, const double* row, const double* data) {
  for (int i = 0; i < options_.observed; ++i) {
    if (std::isnan(data[i]) ? !std::isnan(gains_[i].spread) : !(gains_[i].spread > 0)) return false;
  }
  const bool same_step = lineariser(Block::step).keeps_slopes(step);
  return lineariser(Block::observe).keeps_slopes(row) && same_step;
}

// A linear model's covariance does not depend on the data, so once it has settled only the mean
// moves.
double GaussianRecursion::take_steady_time(const double* data) {
  for (const Block block : {Block::step, Block::observe}) {
    lineariser(block).move_mean(belief.mean);
    wrap_angles();
  }
  double loglik = 0;
  for (int i = 0; i < options_.observed; ++i) {
    if (std::isnan(data[i])) continue;
    const int column = options_.column_of(i);
    loglik +=
        gains_[i].apply(gap_to(data[i], belief.mean[column], options_.angles[column]), belief.mean);
  }
  if (std::isnan(loglik)) throw Breakdown("step", "value");
  wrap_angles();
  return loglik;
}

void GaussianRecursion::move(Block block, const double* step_inputs) {
  Lineariser& approximate = lineariser(block);
  if (approximate.targets().empty()) return;
  if (!approximate.mapping().linear()) centre_ = belief.mean.head(belief.size());
  last_ = &approximate.linearise(belief, step_inputs, options_.approximation);
  belief.advance(*last_, approximate.targets());
  if (!std::isfinite(belief.mean.sum() + belief.factor.sum())) {
    throw Breakdown(approximate.mapping().name(), "value");
  }
  wrap_angles();
}

double GaussianRecursion::correct(const double* data) {
  Mapping& observe = lineariser(Block::observe).mapping();
  if (observe.bent_variables().empty()) {
    const double loglik = condition_on(belief, data, options_, gains_);
    wrap_angles();
    return loglik;
  }
  const Vector forecast = belief.mean;
  const Vector spreads = belief.own_factor().bottomRows(options_.observed).rowwise().norm();
  const double loglik = condition_on(belief, data, options_, gains_);
  fell_back_ = options_.second_order && loglik > -kInf && !add_curvature(data, forecast);
  // Lagged observations have just been replaced, so theirs are the values from before the row.
  Vector updated = belief.mean;
  for (const int column : lineariser(Block::observe).targets()) updated[column] = centre_[column];
  overshot_ = overshoots(observe, updated, forecast, spreads, data, options_.angles);
  wrap_angles();
  return loglik;
}

// Sorenson's filter (Handschin 1968, 5.67) takes sum(u[i] * Hessian[i]) from the extended filter's
// precision, where u is the residual over the observation noise's covariance.
bool GaussianRecursion::add_curvature(const double* data, const Vector& forecast) {
  Mapping& observe = lineariser(Block::observe).mapping();
  std::vector<int> seen;
  for (int i = 0; i < options_.observed; ++i) {
    if (!std::isnan(data[i])) seen.push_back(i);
  }
  if (seen.empty()) return true;
  const auto count = static_cast<Index>(seen.size());
  const Index first_output = observe.outputs() - options_.observed;
  Matrix noise(count, last_->noise.cols());
  Vector residual(count);
  for (Index i = 0; i < count; ++i) {
    const int column = options_.column_of(seen[i]);
    noise.row(i) = last_->noise.row(first_output + seen[i]);
    residual[i] = gap_to(data[seen[i]], forecast[column], options_.angles[column]);
  }
  Eigen::LLT<Matrix> cholesky(noise.lazyProduct(noise.transpose()));
  if (cholesky.info() != Eigen::Success) return false;
  residual = cholesky.solve(residual).eval();
  Vector weights = Vector::Zero(observe.outputs());
  for (Index i = 0; i < count; ++i) weights[first_output + seen[i]] = residual[i];
  const Matrix curvature = observe.curvature(centre_, weights);

  const std::vector<int>& bent = observe.bent_variables();
  Matrix rows(curvature.rows(), belief.factor.cols());
  Vector shift(curvature.rows());
  for (Index i = 0; i < curvature.rows(); ++i) {
    rows.row(i) = belief.factor.row(bent[i]);
    shift[i] = belief.mean[bent[i]] - forecast[bent[i]];
  }
  const Matrix pull = rows.transpose().lazyProduct(curvature);
  cholesky.compute(Matrix::Identity(rows.cols(), rows.cols()) - pull.lazyProduct(rows));
  if (cholesky.info() != Eigen::Success) return false;
  const Vector further = cholesky.solve(Vector(pull.lazyProduct(shift)));
  belief.mean += belief.factor.lazyProduct(further);
  for (Index i = 0; i < belief.factor.rows(); ++i) {
    belief.factor.row(i) = cholesky.matrixL().solve(Vector(belief.factor.row(i)));
  }
  return true;
}

void GaussianRecursion::wrap_angles() {
  for (const Index column : angle_columns_) belief.mean[column] = wrap_angle(belief.mean[column]);
}

}  // namespace reckon
