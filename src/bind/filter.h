// Filters from R. A request names a `kind`, and has its `model`, its vector `path` and that kind's
// own settings. Each kind has a function here, and a row in the table in filter.cpp.
#ifndef RECKON_BIND_FILTER_H
#define RECKON_BIND_FILTER_H

#include <functional>
#include <memory>
#include <vector>

#include "bind/model.h"
#include "filter/gaussian/recursion.h"
#include "filter/particle/density_kernel.h"
#include "filter/particle/filter.h"
#include "infer/likelihood.h"

namespace reckon::bind {

struct FilterBinding {
  FilterMaker maker;
  // From the fields that a series has saved; null if it has none.
  std::function<std::unique_ptr<FilterState>(const Rcpp::List& saved)> as_state;
  std::function<Rcpp::List(const FilterState& state)> wrap_state;
  // If it reads the schedule's `data`, this many values of each row.
  int observed = 0;
  // Its result's `details` come in runs of this many.
  int detail_fields = 1;
};

FilterBinding bind_particle_filter(const Rcpp::List& request, const ModelCode& model);
FilterBinding bind_block_filter(const Rcpp::List& request, const ModelCode& model);
// A particle filter of some of a larger cloud's particles, from its `first_particle`.
FilterBinding bind_cloud_share(const Rcpp::List& request, const ModelCode& model);
FilterBinding bind_gaussian_filter(const Rcpp::List& request, const ModelCode& model);
FilterBinding bind_ensemble_filter(const Rcpp::List& request, const ModelCode& model);
FilterBinding bind_control_variate_filter(const Rcpp::List& request, const ModelCode& model);
FilterBinding bind_grid_filter(const Rcpp::List& request, const ModelCode& model);
FilterBinding bind_forward_filter(const Rcpp::List& request, const ModelCode& model);
FilterBinding bind_predictor(const Rcpp::List& request, const ModelCode& model);

// The request's `model`, on its `path`.
ModelCode requested_model(const Rcpp::List& request);
// Its `variables`, and its `level` unless it `skips_quantiles`.
Estimands as_estimands(const Rcpp::List& request, int columns);
// The same, with any `forecast` and `anchors`.
ParticleEstimands as_particle_estimands(const Rcpp::List& request, const ModelCode& model);
// Its resampling and its `parts`.
ParticleMethod as_particle_method(const Rcpp::List& request, const ModelCode& model);
GaussianOptions as_gaussian_options(const Rcpp::List& request, const ModelCode& model);
// From a list of each one's `column`, `lower` and `upper` bounds, `angle` and `constant`.
std::vector<KernelAxis> as_axes(const Rcpp::List& axes, int columns);
// From the list that R's likelihood_request() makes, which must outlive the result.
LikelihoodSource as_likelihood(const Rcpp::List& request);

// True of no code at all.
inline bool is_thread_safe(const SharedCode& code) { return !code || code->shape().thread_safe; }

void read_cloud(const Rcpp::List& saved, int carried, CloudState& state);
Rcpp::List wrap_cloud(const CloudState& state);
Belief as_belief(const Rcpp::List& saved, int size);
Rcpp::List wrap_belief(const Belief& belief);

}  // namespace reckon::bind

#endif
