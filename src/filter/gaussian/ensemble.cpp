#include "filter/gaussian/ensemble.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>
#include <utility>

#include "filter/gaussian/overshoot.h"

namespace reckon {

namespace {

// The largest of normal anomalies is under 6 sds, and in a large sample a small share of them all.
constexpr double kDominantSds = 6;
constexpr double kDominantShare = 0.25;

// Whether one member has so much of the variance that a regression on these values rests on it.
bool is_dominated(const Vector& values) {
  const Eigen::ArrayXd squares = (values.array() - values.mean()).square();
  const double largest = squares.maxCoeff();
  return largest > kDominantSds * kDominantSds * squares.mean() &&
         largest > kDominantShare * squares.sum();
}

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

EnsembleFilter::EnsembleFilter(ModelCode code, const Schedule& layout, EnsembleOptions options,
                               const std::vector<int>& group_sizes, NormalEstimands estimands,
                               Team& team)
    : Filter(std::move(code), layout),
      options_(std::move(options)),
      estimands_(std::move(estimands)),
      groups_(consecutive_spans(group_sizes)),
      team_(team),
      cloud_(Cloud::unstarted(groups_.back().first + groups_.back().count, model_.columns, false,
                              model_.kernels())),
      simulator_(model_, schedule_, cloud_, position_, team),
      observer_(model_, options_, groups_),
      logliks_(groups_.size()) {
  const Mapping* observe = observer_.mapping();
  const bool bends_data = observe != nullptr && !observe->nonlinear_variables().empty();
  const bool writes_no_state =
      static_cast<int>(model_.written.size()) == model_.columns - model_.carried;
  checks_updates_ = bends_data && writes_no_state;
  // Perturbed observations mix the members by themselves.
  rotates_ = observe != nullptr && (bends_data || !Mapping(model_, Block::step).linear());
}

void EnsembleFilter::reset() {
  cloud_.restart(false);
  simulator_.reseed(stream_);
  observer_.restart();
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
  for (int group = 0; group < groups(); ++group) anchor(group, belief_of(group));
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
  const double* data = schedule_.data[row];
  const Stream stream = block_stream(stream_, Block::observe, cloud_.rows_seen);
  observer_.measure(cloud_.particles.view(), schedule_.rows[row], stream);
  simulator_.draw_row();
  if (result_ != nullptr && !estimands_.forecast_variables.empty()) {
    unwrap_angles();
    summarise(estimands_.forecast_variables, result_->forecasts);
  }
  observer_.replace_draws(cloud_.particles.view());
  unwrap_angles();

  std::optional<Belief> forecast;
  bool overshot = false;
  if (checks_updates_ && result_ != nullptr) {
    forecast = marginals(0);
    overshot = rests_on_one_member(data);
  }
  team_.each(groups(), [&](int /*worker*/, int group) {
    logliks_[group] = update(group, data, stream.branch("rotation").branch(group));
  });
  for (int group = 1; group < groups(); ++group) replicate_logliks_[group - 1] += logliks_[group];

  if (overshot || (forecast && overshoots_from(*forecast, data))) {
    result_->overshot_rows.push_back(row);
  }
  if (logliks_[0] == -kInf && result_ != nullptr) result_->impossible_rows.push_back(row);
  return logliks_[0];
}

void EnsembleFilter::unwrap_angles() {
  for (int group = 0; group < groups(); ++group) {
    Points values = members(group);
    for (Index j = 0; j < values.cols(); ++j) {
      if (options_.angles[j]) unwrap(values.col(j));
    }
    if (!std::isfinite(values.squaredNorm())) throw Breakdown("observe", "value");
  }
}

double EnsembleFilter::update(int group, const double* data, Stream stream) const {
  Points values = members(group);
  const EnsembleRow row{values, anchors(group), observer_.noise_covariance(group),
                        observer_.perturbations(group), data};
  const double loglik = update_ensemble(row, options_);
  // The expected data are of no more use, and a smoother must not regress on them.
  values.rightCols(options_.observed).setZero();
  const auto is_seen = [](double datum) { return !std::isnan(datum); };
  if (rotates_ && std::any_of(data, data + options_.observed, is_seen)) {
    const Span span = groups_[group];
    const Columns first = cloud_.particles.view().from(span.first);
    rotate_members(as_points(first, span.count, options_.column_of(0)), anchors(group), stream);
  }
  return loglik;
}

bool EnsembleFilter::rests_on_one_member(const double* data) const {
  const Matrix& noise = observer_.noise_covariance(0);
  for (int i = 0; i < options_.observed; ++i) {
    if (std::isnan(data[i])) continue;
    const Vector expected = members(0).col(options_.column_of(i));
    const double variance = (expected.array() - expected.mean()).square().mean();
    if (variance > noise(i, i) && is_dominated(expected)) return true;
  }
  return false;
}

bool EnsembleFilter::overshoots_from(const Belief& forecast, const double* data) {
  const Vector updated = members(0).colwise().mean();
  const Vector signal_variances = forecast.factor.bottomRows(options_.observed).cwiseAbs2();
  const Vector sds = (signal_variances + observer_.noise_covariance(0).diagonal()).cwiseSqrt();
  return overshoots(*observer_.mapping(), updated, forecast.mean, sds, data, options_.angles);
}

void EnsembleFilter::summarise(const std::vector<Variable>& variables,
                               std::vector<double>& summaries) const {
  std::vector<Belief> all;
  all.reserve(groups_.size());
  for (int group = 0; group < groups(); ++group) all.push_back(marginals(group));
  append_summaries(all.data(), groups() - 1, variables, estimands_, summaries);
}

void EnsembleFilter::record_time() {
  if (!estimands_.variables.empty()) summarise(estimands_.variables, result_->summaries);
  if (!estimands_.keeps_beliefs) return;
  for (int group = 0; group < groups(); ++group) {
    const Belief belief = belief_of(group);
    append_belief(belief, result_->beliefs);
    anchor(group, belief);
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

// Only the means and sds: its factor is one column.
Belief EnsembleFilter::marginals(int group) const {
  const Points values = members(group);
  const Vector means = values.colwise().mean();
  const Vector norms = (values.rowwise() - means.transpose()).colwise().norm();
  return {means, norms / std::sqrt(static_cast<double>(values.rows() - 1))};
}

// Of the members and their anchors.
Belief EnsembleFilter::belief_of(int group) const {
  const Points values = members(group);
  Matrix all(2 * values.cols(), values.rows());
  all.topRows(values.cols()) = values.transpose();
  all.bottomRows(values.cols()) = anchors(group).transpose();
  Belief belief = Belief::of_sample(all, values.cols());
  const auto count = static_cast<double>(values.rows());
  belief.factor *= std::sqrt(count / (count - 1));
  return belief;
}

void EnsembleFilter::anchor(int group, const Belief& belief) {
  const Index size = belief.size();
  const Matrix whiten = unwhiten(Matrix::Identity(size, size), belief.own_factor());
  const Matrix gaps = members(group).rowwise() - belief.mean.head(size).transpose();
  anchors(group) = gaps.lazyProduct(whiten.transpose());
}

FilterMaker ensemble_filter_maker(const ModelCode& code, const EnsembleOptions& options,
                                  const std::vector<int>& group_sizes,
                                  const NormalEstimands& estimands) {
  // In additions for each member: a datum's regression of each column.
  StageShape shape = code.shape();
  shape.cost += 2.0 * code.columns * options.observed;
  FilterMaker maker;
  maker.make = [=](const Schedule& layout, int /*size*/, Team& team) {
    return std::make_unique<EnsembleFilter>(code, layout, options, group_sizes, estimands, team);
  };
  maker.size = std::accumulate(group_sizes.begin(), group_sizes.end(), 0);
  maker.cost = shape.cost;
  maker.thread_safe = shape.thread_safe;
  maker.inner_threads = [shape](int allowed, int members) {
    return useful_threads(allowed, members, shape);
  };
  return maker;
}

}  // namespace reckon
