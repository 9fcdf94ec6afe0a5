#include "filter/gaussian/ensemble.h"

#include <cmath>
#include <numeric>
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

std::vector<Span> consecutive_spans(const std::vector<int>& sizes) {
  std::vector<Span> spans;
  int first = 0;
  for (const int size : sizes) {
    spans.push_back({first, size});
    first += size;
  }
  return spans;
}

}  // namespace

EnsembleFilter::EnsembleFilter(ModelCode code, const Schedule& layout, GaussianOptions options,
                               const std::vector<int>& group_sizes, NormalEstimands estimands,
                               Team& team)
    : Filter(std::move(code), layout),
      options_(std::move(options)),
      estimands_(std::move(estimands)),
      groups_(consecutive_spans(group_sizes)),
      team_(team),
      cloud_(Cloud::unstarted(groups_.back().first + groups_.back().count, model_.columns, false,
                              model_.kernels())),
      simulator_(model_, schedule_, cloud_, position_, team) {
  const bool writes_no_state =
      static_cast<int>(model_.written.size()) == model_.columns - model_.carried;
  if (!model_.shape().whole_cloud && writes_no_state) {
    observe_.emplace(model_, Block::observe);
    if (observe_->nonlinear_variables().empty()) observe_.reset();
  }
}

void EnsembleFilter::reset() {
  cloud_.restart(false);
  simulator_.reseed(stream_);
  replicate_logliks_.assign(groups() - 1, 0.0);
  if (estimands_.keeps_beliefs) anchors_ = Table(cloud_.size(), model_.columns);
}

void EnsembleFilter::restore(const FilterState& state) {
  const auto& saved = state.as<EnsembleState>();
  ensure(saved.size == cloud_.size() && saved.replicate_logliks.size() == replicate_logliks_.size(),
         "the saved members do not match the ensemble");
  cloud_ = Cloud::restored(saved, model_.columns, model_.kernels());
  replicate_logliks_ = saved.replicate_logliks;
  if (!estimands_.keeps_beliefs) return;
  for (int group = 0; group < groups(); ++group) anchor(group, belief_of(group, false));
}

std::unique_ptr<FilterState> EnsembleFilter::state() const {
  auto state = std::make_unique<EnsembleState>();
  cloud_.save(model_.columns, *state);
  state->replicate_logliks = replicate_logliks_;
  return state;
}

double EnsembleFilter::loglik_variance() {
  return replicate_variance(replicate_logliks_, estimands_.variance_ratio);
}

Outcome EnsembleFilter::advance(Extent extent) {
  if (!cloud_.started) simulator_.draw_initial_states();
  simulator_.take_steps(extent.steps);
  double loglik = 0;
  for (int i = 0; i < extent.rows; ++i) {
    loglik += take_row();
    ++position_.row;
  }
  if (result_ != nullptr) record_time();
  team_.tick();
  return {kNaN, loglik, false};
}

double EnsembleFilter::take_row() {
  const int row = position_.row;
  simulator_.draw_row();
  for (int group = 0; group < groups(); ++group) {
    Points values = members(group);
    for (Index j = 0; j < values.cols(); ++j) {
      if (options_.angles[j]) unwrap(values.col(j));
    }
    if (!std::isfinite(values.squaredNorm())) throw Breakdown("observe", "value");
  }
  if (result_ != nullptr && !estimands_.forecast_variables.empty()) {
    append_summaries(beliefs(false).data(), groups() - 1, estimands_.forecast_variables, estimands_,
                     result_->forecasts);
  }
  const double* data = schedule_.data[row];
  for (int group = 1; group < groups(); ++group) {
    replicate_logliks_[group - 1] += shift(members(group), anchors(group), data);
  }
  const double loglik = update(0, data);
  if (loglik == -kInf && result_ != nullptr) result_->impossible_rows.push_back(row);
  return loglik;
}

// Shifts a group, and checks that the linear update held.
double EnsembleFilter::update(int group, const double* data) {
  if (!observe_ || result_ == nullptr) return shift(members(group), anchors(group), data);
  const Belief forecast = belief_of(group, false);
  const double loglik = shift(members(group), anchors(group), data);
  observe_->prepare(schedule_.rows[position_.row]);
  const Vector updated = members(group).colwise().mean();
  const Vector spreads = forecast.factor.bottomRows(options_.observed).rowwise().norm();
  if (overshoots(*observe_, updated, forecast.mean, spreads, data, options_.angles)) {
    result_->overshot_rows.push_back(position_.row);
  }
  return loglik;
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
    if (gain.sd == 0) continue;
    const Vector moves = (residual - gaps.array()) / gaps.squaredNorm();
    for (Points* values : {&members, &anchors}) {
      for (Index j = 0; j < values->cols(); ++j) {
        values->col(j) += centred(values->col(j)).dot(gaps) * moves;
      }
    }
  }
  return loglik;
}

void EnsembleFilter::record_time() {
  if (estimands_.variables.empty() && !estimands_.keeps_beliefs) return;
  const std::vector<Belief> all = beliefs(estimands_.keeps_beliefs);
  append_summaries(all.data(), groups() - 1, estimands_.variables, estimands_, result_->summaries);
  if (!estimands_.keeps_beliefs) return;
  for (int group = 0; group < groups(); ++group) {
    append_belief(all[group], result_->beliefs);
    anchor(group, all[group]);
  }
}

Points EnsembleFilter::members(int group) const {
  const Span span = groups_[group];
  return as_points(cloud_.particles.view().from(span.first), span.count, model_.columns);
}

// It has no columns unless the filter is to be smoothed.
Points EnsembleFilter::anchors(int group) const {
  const Span span = groups_[group];
  if (!estimands_.keeps_beliefs) return as_points(cloud_.particles.view(), span.count, 0);
  return as_points(anchors_.view().from(span.first), span.count, model_.columns);
}

Belief EnsembleFilter::belief_of(int group, bool anchored) const {
  const Points values = members(group);
  Matrix all(values.cols() * (anchored ? 2 : 1), values.rows());
  all.topRows(values.cols()) = values.transpose();
  if (anchored) all.bottomRows(values.cols()) = anchors(group).transpose();
  Belief belief = Belief::of_sample(all, values.cols());
  const auto count = static_cast<double>(values.rows());
  belief.factor *= std::sqrt(count / (count - 1));
  return belief;
}

std::vector<Belief> EnsembleFilter::beliefs(bool anchored) const {
  std::vector<Belief> all;
  all.reserve(groups_.size());
  for (int group = 0; group < groups(); ++group) all.push_back(belief_of(group, anchored));
  return all;
}

void EnsembleFilter::anchor(int group, const Belief& belief) {
  const Index size = belief.size();
  const Matrix whiten = unwhiten(Matrix::Identity(size, size), belief.own_factor());
  const Matrix gaps = members(group).rowwise() - belief.mean.head(size).transpose();
  anchors(group) = gaps.lazyProduct(whiten.transpose());
}

FilterMaker ensemble_filter_maker(const ModelCode& code, const GaussianOptions& options,
                                  const std::vector<int>& group_sizes,
                                  const NormalEstimands& estimands) {
  const StageShape shape = code.shape();
  FilterMaker maker;
  maker.make = [=](const Schedule& layout, int /*size*/, Team& team) {
    return std::make_unique<EnsembleFilter>(code, layout, options, group_sizes, estimands, team);
  };
  maker.size = std::accumulate(group_sizes.begin(), group_sizes.end(), 0);
  maker.cost = shape.cost + 1.0 * code.columns * code.columns;
  maker.thread_safe = shape.thread_safe;
  maker.inner_threads = [shape](int allowed, int members) {
    return useful_threads(allowed, members, shape);
  };
  return maker;
}

}  // namespace reckon
