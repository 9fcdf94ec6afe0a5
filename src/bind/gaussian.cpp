// The Gaussian filters from R, their smoother, and the filter that corrects them by control
// variates.
#include <cmath>
#include <memory>
#include <string>
#include <vector>

#include "bind/filter.h"
#include "filter/control_variate/filter.h"
#include "filter/gaussian/ensemble.h"
#include "filter/gaussian/filter.h"

namespace reckon::bind {

namespace {

using Rcpp::_;

// The ensemble's size and then its replicates'; just 1 for a deterministic filter.
std::vector<int> as_group_sizes(const Rcpp::List& request) {
  auto sizes = Rcpp::as<std::vector<int>>(field(request, "groups"));
  ensure(!sizes.empty() && sizes.size() != 2, "the replicates do not match the ensemble");
  return sizes;
}

NormalEstimands as_normal_estimands(const Rcpp::List& request, int columns) {
  NormalEstimands estimands;
  static_cast<Estimands&>(estimands) = as_estimands(request, columns);
  estimands.critical_value = R::qnorm((1 + estimands.level) / 2, 0, 1, 1, 0);
  estimands.forecast_variables = as_variables(field(request, "forecast_variables"), columns);
  estimands.keeps_beliefs = is_set(request, "keep_beliefs");
  const std::vector<int> sizes = as_group_sizes(request);
  if (sizes.size() > 1) {
    estimands.variance_ratio = 1.0 * sizes[1] / sizes[0];
  } else if (sizes[0] > 1) {
    estimands.variance_ratio = kNaN;
  }
  return estimands;
}

EnsembleOptions as_ensemble_options(const Rcpp::List& request, const ModelCode& model) {
  EnsembleOptions options;
  static_cast<GaussianOptions&>(options) = as_gaussian_options(request, model);
  SEXP inflation = field(request, "inflation");
  if (!Rf_isNull(inflation)) options.inflation = Rcpp::as<double>(inflation);
  if (Rf_isNull(field(request, "taper"))) return options;
  const Rcpp::NumericMatrix taper(field(request, "taper"));
  ensure(taper.nrow() == model.columns && taper.ncol() == options.observed,
         "the distances do not match the model");
  options.taper = Eigen::Map<const Eigen::MatrixXd>(taper.begin(), taper.nrow(), taper.ncol());
  return options;
}

std::unique_ptr<BeliefState> as_belief_state(SEXP belief, int columns) {
  if (Rf_isNull(belief)) return nullptr;
  auto state = std::make_unique<BeliefState>(as_belief(belief, columns));
  if (Rf_isNull(field(belief, "covariance"))) return state;
  const Rcpp::NumericVector covariance(field(belief, "covariance"));
  const Index size = std::lround(std::sqrt(static_cast<double>(covariance.size())));
  ensure(size * size == covariance.size(), "the saved covariance is not square");
  state->covariance = Eigen::Map<const Matrix>(covariance.begin(), size, size);
  ensure(state->covariance.allFinite(), "the saved estimate is not finite");
  return state;
}

LinearModelState as_linear_model_state(const Rcpp::List& saved, int columns) {
  return {Rcpp::as<std::vector<double>>(field(saved, "values")),
          Rcpp::as<std::vector<double>>(field(saved, "log_weights")),
          Rcpp::as<double>(field(saved, "loglik")), as_belief(field(saved, "guide"), columns),
          as_belief(field(saved, "exact"), columns)};
}

Rcpp::List wrap_linear_model_state(const LinearModelState& state) {
  return Rcpp::List::create(_["values"] = state.values, _["log_weights"] = state.log_weights,
                            _["loglik"] = state.loglik, _["guide"] = wrap_belief(state.guide),
                            _["exact"] = wrap_belief(state.exact));
}

}  // namespace

// The factor is saved by rows.
Belief as_belief(const Rcpp::List& saved, int size) {
  const Rcpp::NumericVector mean(field(saved, "mean"));
  const Rcpp::NumericVector factor(field(saved, "factor"));
  ensure(mean.size() == size && factor.size() == static_cast<R_xlen_t>(size) * size,
         "the saved estimate does not match the model");
  Belief belief(Eigen::Map<const Vector>(mean.begin(), size),
                Eigen::Map<const Matrix>(factor.begin(), size, size));
  ensure(belief.mean.allFinite() && belief.factor.allFinite(), "the saved estimate is not finite");
  return belief;
}

Rcpp::List wrap_belief(const Belief& belief) {
  const Matrix factor = belief.own_factor();
  return Rcpp::List::create(
      _["mean"] = Rcpp::NumericVector(belief.mean.data(), belief.mean.data() + belief.size()),
      _["factor"] = Rcpp::NumericVector(factor.data(), factor.data() + factor.size()));
}

GaussianOptions as_gaussian_options(const Rcpp::List& request, const ModelCode& model) {
  const auto name = Rcpp::as<std::string>(field(request, "approximation"));
  GaussianOptions options;
  options.second_order = name == "second_order";
  if (name == "unscented") options.approximation = Approximation::unscented;
  if (name == "extended" || options.second_order) options.approximation = Approximation::extended;
  options.angles = model.angles;
  options.observed = count(field(request, "observed"));

  const int first_observed = static_cast<int>(model.written.size()) - options.observed;
  bool fits = !model.scores && first_observed >= 0;
  for (int i = 0; fits && i < options.observed; ++i) {
    fits = model.written[first_observed + i] == options.column_of(i);
  }
  ensure(fits, "the data do not match the observed columns");
  return options;
}

FilterBinding bind_gaussian_filter(const Rcpp::List& request, const ModelCode& model) {
  const GaussianOptions options = as_gaussian_options(request, model);
  FilterBinding binding;
  binding.maker =
      gaussian_filter_maker(model, options, as_normal_estimands(request, model.columns));
  binding.observed = options.observed;
  binding.as_state = [columns = model.columns](const Rcpp::List& saved) {
    return as_belief_state(field(saved, "belief"), columns);
  };
  binding.wrap_state = [](const FilterState& state) {
    const auto& own = state.as<BeliefState>();
    Rcpp::List belief = wrap_belief(own.belief);
    const double* covariance = own.covariance.data();
    belief["covariance"] = Rcpp::NumericVector(covariance, covariance + own.covariance.size());
    return Rcpp::List::create(_["belief"] = belief);
  };
  return binding;
}

FilterBinding bind_ensemble_filter(const Rcpp::List& request, const ModelCode& model) {
  const EnsembleOptions options = as_ensemble_options(request, model);
  const std::vector<int> sizes = as_group_sizes(request);
  for (const int size : sizes) ensure(size > 1, "an ensemble is too small");
  FilterBinding binding;
  binding.maker =
      ensemble_filter_maker(model, options, sizes, as_normal_estimands(request, model.columns));
  binding.observed = options.observed;
  binding.as_state = [carried = model.carried](const Rcpp::List& saved) {
    std::unique_ptr<EnsembleState> state;
    if (Rf_isNull(field(saved, "cloud"))) return state;
    state = std::make_unique<EnsembleState>();
    read_cloud(field(saved, "cloud"), carried, *state);
    SEXP logliks = field(saved, "replicate_logliks");
    if (!Rf_isNull(logliks)) state->replicate_logliks = Rcpp::as<std::vector<double>>(logliks);
    return state;
  };
  binding.wrap_state = [](const FilterState& state) {
    const auto& ensemble = state.as<EnsembleState>();
    return Rcpp::List::create(_["cloud"] = wrap_cloud(ensemble),
                              _["replicate_logliks"] = ensemble.replicate_logliks);
  };
  return binding;
}

FilterBinding bind_control_variate_filter(const Rcpp::List& request, const ModelCode& model) {
  ControlVariateMethod method;
  method.estimands = as_estimands(request, model.columns);
  method.least_ess = Rcpp::as<double>(field(request, "least_ess"));
  method.has_static_states = is_set(request, "has_static_states");
  int linear_columns = 0;
  if (!Rf_isNull(field(request, "gaussian_model"))) {
    const ModelCode gaussian = as_model_code(field(request, "gaussian_model"), *model.kernels);
    method.gaussian = gaussian;
    method.options = as_gaussian_options(request, gaussian);
    linear_columns = gaussian.columns;
  }

  FilterBinding binding;
  binding.detail_fields = kControlVariateDetails;
  binding.maker = control_variate_filter_maker(model, method, count(field(request, "n"), 2));
  binding.observed = method.options.observed;
  binding.as_state = [carried = model.carried, linear_columns](const Rcpp::List& saved) {
    std::unique_ptr<ControlVariateState> state;
    if (Rf_isNull(field(saved, "cloud"))) return state;
    state = std::make_unique<ControlVariateState>();
    read_cloud(field(saved, "cloud"), carried, *state);
    if (linear_columns > 0) {
      state->linear = as_linear_model_state(field(saved, "linear_model"), linear_columns);
    }
    state->crude_loglik = Rcpp::as<double>(field(saved, "crude_loglik"));
    state->corrected_loglik = Rcpp::as<double>(field(saved, "corrected_loglik"));
    return state;
  };
  binding.wrap_state = [](const FilterState& state) {
    const auto& own = state.as<ControlVariateState>();
    const Rcpp::List linear = own.linear ? wrap_linear_model_state(*own.linear) : Rcpp::List();
    return Rcpp::List::create(_["cloud"] = wrap_cloud(own), _["linear_model"] = linear,
                              _["crude_loglik"] = own.crude_loglik,
                              _["corrected_loglik"] = own.corrected_loglik);
  };
  return binding;
}

// From the anchored beliefs of a filter with this request, gives the smoothed summaries.
std::vector<double> engine_smooth_gaussian(const Rcpp::List& request,
                                           const Rcpp::NumericVector& beliefs) {
  const int size = count(field(field(request, "model"), "columns"), 1);
  const auto groups = static_cast<int>(as_group_sizes(request).size());
  const R_xlen_t rows = 2 * static_cast<R_xlen_t>(size);
  const R_xlen_t per_time = (rows + rows * rows) * groups;
  ensure(beliefs.size() % per_time == 0, "ragged beliefs");
  const auto times = static_cast<int>(beliefs.size() / per_time);
  Team team(1, [] { poll(R_NilValue, 0); });
  return smooth_beliefs(beliefs.begin(), times, groups - 1, size,
                        as_normal_estimands(request, size), team);
}
RECKON_ROUTINE(engine_smooth_gaussian);

}  // namespace reckon::bind
