#include "filter/gaussian/ensemble.h"

#include <utility>

#include "filter/gaussian/overshoot.h"

namespace reckon {
namespace {

// Moves each angle to the turn nearest their circular mean, where they can be treated as numbers.
template <class Column>
void unwrap(Column angles) {
  const double centre = std::atan2(angles.array().sin().sum(), angles.array().cos().sum());
  angles = (angles.array() - centre).unaryExpr(&wrap_angle) + centre;
}

}  // namespace

EnsembleFilter::EnsembleFilter(const Model& system, GaussianOptions options,
                               std::vector<Span> groups, StepInputs data, const Position& position,
                               GaussianRecord& record, Cloud& cloud)
    : options_(std::move(options)),
      groups_(std::move(groups)),
      data_(data),
      position_(position),
      record_(record),
      anchors_(cloud.size(), record.keep_beliefs ? static_cast<int>(options_.angles.size()) : 0) {
  if (!system.shape().whole_cloud &&
      system.written.size() == static_cast<std::size_t>(system.columns - system.carried)) {
    observe_.emplace(system.compiled(Block::observe), system.columns, cloud.weights.kernels());
    if (observe_->bent_variables().empty()) observe_.reset();
  }
  for (int group = 0; record.keep_beliefs && group < static_cast<int>(groups_.size()); ++group) {
    anchor(cloud, group, belief_of(cloud, group, false));
  }
}

Points EnsembleFilter::members(Cloud& cloud, int group) const {
  return as_points(cloud.particles.view().from(groups_[group].first), groups_[group].count,
                   static_cast<Index>(options_.angles.size()));
}

Belief EnsembleFilter::belief_of(Cloud& cloud, int group, bool anchored) const {
  const Points values = members(cloud, group);
  Matrix all(values.cols() * (anchored ? 2 : 1), values.rows());
  all.topRows(values.cols()) = values.transpose();
  if (anchored) {
    all.bottomRows(values.cols()) =
        as_points(anchors_.view().from(groups_[group].first), values.rows(), values.cols())
            .transpose();
  }
  Belief belief = Belief::of_sample(all, values.cols());
  const auto count = static_cast<double>(values.rows());
  belief.factor *= std::sqrt(count / (count - 1));
  return belief;
}

void EnsembleFilter::anchor(Cloud& cloud, int group, const Belief& belief) {
  const Points values = members(cloud, group);
  const Matrix whiten =
      unwhiten(Matrix::Identity(belief.size(), belief.size()), belief.own_factor());
  const Matrix gaps = values.rowwise() - belief.mean.head(belief.size()).transpose();
  as_points(anchors_.view().from(groups_[group].first), values.rows(), values.cols()) =
      gaps.lazyProduct(whiten.transpose());
}

void EnsembleFilter::after_block(Cloud& cloud, Block block, const double* step_inputs) {
  if (block != Block::observe) return;
  const double* data = data_[position_.row];
  for (int group = 0; group < static_cast<int>(groups_.size()); ++group) {
    Points values = members(cloud, group);
    for (Index j = 0; j < values.cols(); ++j) {
      if (options_.angles[j]) unwrap(values.col(j));
    }
    if (!std::isfinite(values.squaredNorm())) throw Breakdown("observe", "value");
    if (record_.keep_forecasts) record_.forecast(belief_of(cloud, group, false), options_.observed);
    const Points anchors =
        record_.keep_beliefs
            ? as_points(anchors_.view().from(groups_[group].first), values.rows(), values.cols())
            : as_points(cloud.particles.view(), values.rows(), 0);
    const bool checked = group == 0 && observe_.has_value();
    const Belief forecast = checked ? belief_of(cloud, group, false) : Belief(0);
    record_.logliks.push_back(shift(values, anchors, data));
    if (!checked) continue;
    observe_->prepare(step_inputs);
    const Vector spreads = forecast.factor.bottomRows(options_.observed).rowwise().norm();
    if (overshoots(*observe_, values.colwise().mean(), forecast.mean, spreads, data,
                   options_.angles)) {
      record_.overshoots.push_back(position_.row);
    }
  }
}

// Each member has drawn its own observation, and moves by the regression on that draw.
double EnsembleFilter::shift(Points members, Points anchors, const double* data) const {
  const auto spread_of = [&](const Vector& gaps) {
    return std::sqrt(gaps.squaredNorm() / static_cast<double>(gaps.size() - 1));
  };
  const auto centred = [](const auto& x) { return Vector(x.array() - x.mean()); };
  Vector scales(options_.observed);
  for (int i = 0; i < options_.observed; ++i) {
    scales[i] = spread_of(centred(members.col(options_.column_of(i)))) + std::abs(data[i]);
  }
  double loglik = 0;
  for (int i = 0; i < options_.observed; ++i) {
    if (std::isnan(data[i])) continue;
    const int column = options_.column_of(i);
    const Vector gaps = centred(members.col(column));
    double residual = data[i] - members.col(column).mean();
    if (options_.angles[column]) residual = wrap_angle(residual);
    Belief forecast(Vector::Zero(1), Matrix::Constant(1, 1, spread_of(gaps)));
    Gain gain;
    loglik += forecast.condition(0, residual, scales[i], gain);
    if (gain.spread == 0) continue;
    const Vector moves = (residual - gaps.array()) / gaps.squaredNorm();
    for (Points* values : {&members, &anchors}) {
      for (Index j = 0; j < values->cols(); ++j) {
        values->col(j) += centred(values->col(j)).dot(gaps) * moves;
      }
    }
  }
  return loglik;
}

void EnsembleFilter::after_time(Cloud& cloud, const Outcome& /*outcome*/) {
  if (!record_.keep_moments && !record_.keep_beliefs) return;
  for (int group = 0; group < static_cast<int>(groups_.size()); ++group) {
    const Belief belief = belief_of(cloud, group, record_.keep_beliefs);
    record_.visit(belief);
    if (record_.keep_beliefs) anchor(cloud, group, belief);
  }
}

}  // namespace reckon
