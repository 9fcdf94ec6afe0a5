#include "filter/gaussian/filter.h"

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
}

void GaussianFilter::reset() {
  recursion_.restart(Belief(model_.columns));
  started_ = false;
  converged_ = false;
  if (result_ == nullptr) return;
  result_->summaries.reserve(estimands_.variables.size() * kSummaryFields * schedule_.times);
}

void GaussianFilter::restore(const FilterState& state) {
  recursion_.restart(state.as<BeliefState>().belief);
  started_ = true;
}

std::unique_ptr<FilterState> GaussianFilter::state() const {
  return std::make_unique<BeliefState>(recursion_.belief);
}

Outcome GaussianFilter::advance(Extent extent) {
  Belief& belief = recursion_.belief;
  if (!started_) recursion_.move(Block::init, schedule_.start[0]);
  started_ = true;

  double loglik = 0;
  const bool regular = may_be_steady_ && extent.steps == 1 && extent.rows == 1;
  if (regular && is_steady()) {
    loglik = take_steady_time();
  } else {
    if (regular) factor_before_ = belief.factor;
    loglik = take_time(extent);
    converged_ = regular && belief.snap_to(factor_before_);
  }

  if (result_ != nullptr) {
    append_summaries(&belief, 0, estimands_.variables, estimands_, result_->summaries);
    if (estimands_.keeps_beliefs) append_belief(belief, result_->beliefs);
  }
  return {kNaN, loglik, false};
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
