#include "filter/gaussian/filter.h"

#include <algorithm>

namespace reckon {

GaussianFilter::GaussianFilter(ModelCode code, const Schedule& layout, GaussianOptions options,
                               NormalEstimands estimands, Team& team)
    : Filter(std::move(code), layout),
      recursion_(model_, std::move(options), Belief(model_.columns)),
      estimands_(std::move(estimands)),
      team_(team) {
  const bool linear = recursion_.lineariser(Block::step).mapping().linear() &&
                      recursion_.lineariser(Block::observe).mapping().linear();
  may_be_steady_ = linear && !estimands_.keeps_beliefs && estimands_.forecast_variables.empty();

  const int carried = model_.carried;
  const auto is_carried = [&](const Variable& variable) { return variable.column < carried; };
  const std::vector<Variable>& variables = estimands_.variables;
  const bool needs_only_states = recursion_.options().column_of(0) == carried &&
                                 std::all_of(variables.begin(), variables.end(), is_carried);
  const bool has_angles = std::count(model_.angles.begin(), model_.angles.end(), true) > 0;
  const bool observes = recursion_.options().observed > 0;
  if (may_be_steady_ && needs_only_states && observes && !has_angles)
    covariance_form_.emplace(recursion_);
}

void GaussianFilter::reset() {
  recursion_.restart(Belief(model_.columns));
  started_ = false;
  converged_ = false;
  in_covariance_form_ = false;
  if (covariance_form_) covariance_form_->restart();
  if (result_ == nullptr) return;
  result_->summaries.reserve(estimands_.variables.size() * kSummaryFields * schedule_.times);
}

void GaussianFilter::restore(const FilterState& state) {
  const auto& saved = state.as<BeliefState>();
  recursion_.restart(saved.belief);
  started_ = true;
  in_covariance_form_ = covariance_form_ && saved.covariance.rows() == model_.carried;
  if (in_covariance_form_) covariance_form_->restore(saved.belief, saved.covariance);
}

std::unique_ptr<FilterState> GaussianFilter::state() const {
  auto state = std::make_unique<BeliefState>(belief());
  if (in_covariance_form_) state->covariance = covariance_form_->covariance();
  return state;
}

Outcome GaussianFilter::advance(Extent extent) {
  if (!started_) recursion_.move(Block::init, schedule_.start[0]);
  started_ = true;
  std::optional<double> loglik = take_time_by_covariance(extent);
  if (!loglik) loglik = take_time_by_square_root(extent);

  if (result_ != nullptr && !estimands_.variables.empty()) {
    const Belief& belief = in_covariance_form_ ? covariance_form_->marginals() : recursion_.belief;
    append_summaries(&belief, 0, estimands_.variables, estimands_, result_->summaries);
  }
  if (result_ != nullptr && estimands_.keeps_beliefs) {
    append_belief(recursion_.belief, result_->beliefs);
  }
  return {kNaN, *loglik, false};
}

std::optional<double> GaussianFilter::take_time_by_covariance(Extent extent) {
  if (!covariance_form_ || converged_) return std::nullopt;
  if (!in_covariance_form_ && !covariance_form_->load(recursion_.belief)) return std::nullopt;
  const std::optional<double> loglik = covariance_form_->take_time(schedule_, position_, extent);
  if (!loglik && in_covariance_form_) recursion_.belief = covariance_form_->belief();
  in_covariance_form_ = loglik.has_value();
  if (!loglik) return loglik;
  position_.step += extent.steps;
  position_.row += extent.rows;
  team_.tick();
  return loglik;
}

double GaussianFilter::take_time_by_square_root(Extent extent) {
  const bool regular = may_be_steady_ && extent.steps == 1 && extent.rows == 1;
  if (regular && is_steady()) return take_steady_time();
  if (regular) factor_before_ = recursion_.belief.factor;
  const double loglik = take_time(extent);
  converged_ = regular && recursion_.belief.snap_to(factor_before_);
  return loglik;
}

bool GaussianFilter::is_steady() {
  const int row = position_.row;
  return converged_ && recursion_.gains_still_hold(schedule_.steps[position_.step],
                                                   schedule_.rows[row], schedule_.data[row]);
}

double GaussianFilter::take_steady_time() {
  const double loglik = recursion_.take_steady_time(schedule_.data[position_.row]);
  if (loglik == -kInf && result_ != nullptr) result_->impossible_rows.push_back(position_.row);
  ++position_.step;
  ++position_.row;
  team_.tick();
  return loglik;
}

double GaussianFilter::take_time(Extent extent) {
  if (estimands_.keeps_beliefs) recursion_.belief.anchor();
  for (int i = 0; i < extent.steps; ++i) {
    recursion_.move(Block::step, schedule_.steps[position_.step]);
    ++position_.step;
    team_.tick();
  }
  double loglik = 0;
  for (int i = 0; i < extent.rows; ++i) {
    loglik += take_row();
    ++position_.row;
    team_.tick();
  }
  return loglik;
}

double GaussianFilter::take_row() {
  const int row = position_.row;
  recursion_.move(Block::observe, schedule_.rows[row]);
  if (result_ == nullptr) return recursion_.correct(schedule_.data[row]);

  append_summaries(&recursion_.belief, 0, estimands_.forecast_variables, estimands_,
                   result_->forecasts);
  const double loglik = recursion_.correct(schedule_.data[row]);
  if (loglik == -kInf) result_->impossible_rows.push_back(row);
  if (recursion_.fell_back()) result_->fallback_rows.push_back(row);
  if (recursion_.overshot()) result_->overshot_rows.push_back(row);
  return loglik;
}

FilterMaker gaussian_filter_maker(const ModelCode& code, const GaussianOptions& options,
                                  const NormalEstimands& estimands) {
  // In additions: what a step or row costs however small the model is.
  constexpr double kLeastCost = 500;
  FilterMaker maker;
  maker.make = [code, options, estimands](const Schedule& layout, int /*size*/, Team& team) {
    return std::make_unique<GaussianFilter>(code, layout, options, estimands, team);
  };
  maker.cost = kLeastCost + code.columns * (code.shape().cost + 1.0 * code.columns * code.columns);
  maker.thread_safe = code.shape().thread_safe;
  return maker;
}

}  // namespace reckon
