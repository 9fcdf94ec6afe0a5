#include "filter/control_variate/filter.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace reckon {

namespace {

using Array = Eigen::ArrayXd;

ParticleMethod without_resampling(bool has_static_states) {
  ParticleMethod method;
  method.resampling.threshold = 0;
  method.has_static_states = has_static_states;
  return method;
}

}  // namespace

ControlVariateFilter::ControlVariateFilter(ModelCode code, const Schedule& layout,
                                           ControlVariateMethod method, int size, Team& team)
    : ParticleFilter(std::move(code), layout, without_resampling(method.has_static_states), size,
                     team),
      method_(std::move(method)),
      summariser_(size, method_.estimands.level, model_.kernels(), team) {
  if (!method_.gaussian) return;
  method_.gaussian->check(layout);
  gaussian_.emplace(*method_.gaussian);
  for (const Block block : {Block::init, Block::step}) {
    ensure(gaussian_->stage(block).sites() == model_.stage(block).sites() &&
               gaussian_->columns >= model_.columns,
           "the linear model does not match the real one");
  }
  DesignOptions recorded;
  recorded.record = true;
  use_noise(&design_.emplace(recorded, model_, size));
}

void ControlVariateFilter::set_parameters(const double* parameters) {
  model_.set_parameters(parameters);
  if (gaussian_) gaussian_->set_parameters(parameters);
}

void ControlVariateFilter::reset() {
  ParticleFilter::reset();
  crude_loglik_ = 0;
  corrected_loglik_ = 0;
  if (!gaussian_) return;
  linear_.emplace(*gaussian_, method_.options, *design_, cloud_.size(), setting().team);
  watch(*this);
}

void ControlVariateFilter::restore(const FilterState& state) {
  const auto& saved = state.as<ControlVariateState>();
  ensure(saved.linear.has_value() == linear_.has_value(), "the saved linear model does not match");
  ParticleFilter::restore(saved);
  if (linear_ && saved.linear) linear_->restore(*saved.linear);
  crude_loglik_ = saved.crude_loglik;
  corrected_loglik_ = saved.corrected_loglik;
}

std::unique_ptr<FilterState> ControlVariateFilter::state() const {
  auto state = std::make_unique<ControlVariateState>();
  cloud_.save(model_.columns, *state);
  if (linear_) state->linear = linear_->state();
  state->crude_loglik = crude_loglik_;
  state->corrected_loglik = corrected_loglik_;
  return state;
}

void ControlVariateFilter::after_block(Cloud& /*cloud*/, Block block, const double* step_inputs) {
  if (block == Block::observe) {
    linear_->observe(step_inputs, schedule_.data[position_.row]);
  } else {
    linear_->move(block, step_inputs);
  }
}

Outcome ControlVariateFilter::advance(Extent extent) {
  Outcome outcome = ParticleFilter::advance(extent);
  crude_loglik_ += outcome.loglik;
  const double before = std::exchange(corrected_loglik_, correct_likelihood());
  // Once the total is -Inf, only the crude increments are left.
  if (std::isfinite(corrected_loglik_ - before)) outcome.loglik = corrected_loglik_ - before;
  if (result_ == nullptr) return outcome;
  if (std::min(outcome.ess, linear_ess_) < method_.least_ess) {
    result_->degenerate_times.push_back(position_.time);
  }
  summarise();
  return outcome;
}

// Sets the present time's weights, and gives the corrected log-likelihood of all the rows so far.
double ControlVariateFilter::correct_likelihood() {
  const int n = cloud_.size();
  cloud_.weights.tabulate();
  real_weights_.resize(n);
  for (int i = 0; i < n; ++i) real_weights_[i] = n * cloud_.weights.normalised(i);

  double log_scale = crude_loglik_;
  controlled_ = linear_ && std::isfinite(crude_loglik_);
  if (controlled_) {
    log_scale = std::max(crude_loglik_, linear_->loglik);
    const Eigen::Map<const Array> logs(linear_->log_weights.data(), n);
    const double largest = logs.maxCoeff();
    linear_weights_ = (logs - largest).exp();
    linear_ess_ = std::pow(linear_weights_.sum(), 2) / linear_weights_.square().sum();
    linear_weights_ *= std::exp(largest - log_scale);
    known_mean_ = std::exp(linear_->loglik - log_scale);
    const double real_scale = std::exp(crude_loglik_ - log_scale);
    denominator_ = real_weights_ * real_scale - linear_weights_ + known_mean_;
    // With degenerate weights the difference can be negative, and only the crude ratio is left.
    controlled_ = denominator_.mean() > 0;
    if (controlled_) real_weights_ *= real_scale;
  }
  if (!controlled_) {
    log_scale = crude_loglik_;
    denominator_ = real_weights_;
    linear_ess_ = linear_ ? 1 : n;
  }
  const double mean = denominator_.mean();
  loglik_variance_ = (denominator_ / mean - 1).square().sum() / n / (n - 1);
  return log_scale + std::log(mean);
}

void ControlVariateFilter::summarise() {
  summariser_.begin(cloud_.weights, cloud_.genealogy);
  for (const Variable& variable : method_.estimands.variables) {
    Summary summary = summariser_.summarise(cloud_.particles.view(), variable);
    const double crude_mcse = summary.mcse;
    const bool is_number = variable.level == 0 && !variable.angle;
    const double bias = is_number ? correct_summary(summary, variable.column) : kNaN;
    const double gaussian_mean = linear_ ? linear_->guide.belief.mean[variable.column] : kNaN;
    result_->details.insert(result_->details.end(), {bias, crude_mcse, gaussian_mean});
    write_summary(summary, extend(result_->summaries, kSummaryFields));
  }
}

// Corrects a crude summary by 5.44, 5.45 and 5.60, with the ratio's variance (5.20), and gives its
// bias (4.17). Values are taken about the linear model's mean, which changes only the rounding.
double ControlVariateFilter::correct_summary(Summary& summary, int column) const {
  const double exact_sd = controlled_ ? linear_->control.exact.sd(column) : 0;
  if (summary.sd == 0 && !(exact_sd > 0)) return 0;
  const int n = cloud_.size();
  const double centre = controlled_ ? linear_->control.exact.mean[column] : summary.mean;
  const Eigen::Map<const Array> values(cloud_.particles[column], n);
  const Array deviations = (real_weights_ > 0).select(values - centre, 0);
  Array numerator = real_weights_ * deviations;
  double second_moment = (numerator * deviations).mean();
  if (controlled_) {
    const Array linear_deviations =
        Eigen::Map<const Array>(linear_->control.values[column], n) - centre;
    numerator -= linear_weights_ * linear_deviations;
    const double sampled = (linear_weights_ * linear_deviations.square()).mean();
    second_moment += known_mean_ * std::pow(exact_sd, 2) - sampled;
  }
  const double total = denominator_.mean();
  const double ratio = numerator.mean() / total;
  const Array influence = (numerator - ratio * denominator_) / total;
  if (controlled_) {
    summary.mean = centre + ratio;
    const double variance = second_moment / total - ratio * ratio;
    if (variance > 0) summary.sd = std::sqrt(variance);
    if (!std::isnan(summary.mcse)) summary.mcse = std::sqrt(influence.square().sum() / n / (n - 1));
  }
  return -(influence * denominator_).mean() / total / n;
}

FilterMaker control_variate_filter_maker(const ModelCode& code, const ControlVariateMethod& method,
                                         int size) {
  FilterMaker maker = particle_filter_maker(code, {}, size);
  maker.make = [code, method](const Schedule& layout, int trajectories, Team& team) {
    return std::make_unique<ControlVariateFilter>(code, layout, method, trajectories, team);
  };
  return maker;
}

}  // namespace reckon
