// The forward algorithm from R, and its smoother.
#include <memory>
#include <vector>

#include "bind/filter.h"
#include "filter/forward/filter.h"

namespace reckon::bind {

namespace {

BlockEnumeration as_block_enumeration(const Rcpp::List& block) {
  BlockEnumeration enumeration{Rcpp::as<std::vector<int>>(field(block, "sites")),
                               Rcpp::as<std::vector<int>>(field(block, "threshold_counts")),
                               as_code(field(block, "thresholds"))};
  for (const int count : enumeration.threshold_counts) ensure(count > 0, "a site has no threshold");
  return enumeration;
}

}  // namespace

FilterBinding bind_forward_filter(const Rcpp::List& request, const ModelCode& model) {
  const Rcpp::List enumeration(field(request, "enumeration"));
  ForwardMethod method;
  method.blocks = {as_block_enumeration(field(enumeration, "init")),
                   as_block_enumeration(field(enumeration, "step"))};
  method.draws_missing_data = is_set(enumeration, "draws_missing_data");
  method.keeps_record = is_set(request, "keep_beliefs");
  method.estimands = as_estimands(request, model.columns);

  FilterBinding binding;
  binding.maker = forward_filter_maker(model, method, count(field(request, "n"), 1));
  binding.as_state = [carried = model.carried](const Rcpp::List& saved) {
    std::unique_ptr<ForwardState> state;
    if (Rf_isNull(field(saved, "support"))) return state;
    state = std::make_unique<ForwardState>();
    read_cloud(field(saved, "cloud"), carried, *state);
    const Rcpp::List support(field(saved, "support"));
    state->points = Rcpp::as<std::vector<double>>(field(support, "points"));
    state->log_masses = Rcpp::as<std::vector<double>>(field(support, "log_masses"));
    return state;
  };
  binding.wrap_state = [](const FilterState& state) {
    using Rcpp::_;
    const auto& own = state.as<ForwardState>();
    const Rcpp::List support =
        Rcpp::List::create(_["points"] = own.points, _["log_masses"] = own.log_masses);
    return Rcpp::List::create(_["cloud"] = wrap_cloud(own), _["support"] = support);
  };
  return binding;
}

// From the record of a forward filter's runs, gives the smoothed `summaries`, and the `clouds` of
// any `draws` of whole trajectories.
Rcpp::List engine_smooth_forward(const Rcpp::List& request, const Rcpp::NumericVector& record) {
  ForwardSmoothing wanted;
  wanted.columns = count(field(request, "columns"), 1);
  wanted.estimands = as_estimands(request, wanted.columns);
  wanted.times = count(field(request, "times"), 1);
  wanted.draws = count(field(request, "draws"));
  wanted.stream = as_stream(field(request, "stream"));
  const auto times = static_cast<R_xlen_t>(wanted.times);
  const auto variables = static_cast<R_xlen_t>(wanted.estimands.variables.size());
  Rcpp::NumericVector summaries(times * variables * kSummaryFields);
  Rcpp::NumericVector clouds(times * wanted.draws * (wanted.columns + 1));
  wanted.summaries = summaries.begin();
  wanted.clouds = clouds.begin();
  Team team(1, [] { poll(R_NilValue, 0); });
  smooth_forward(record.begin(), record.size(), wanted, as_kernels(field(request, "path")), team);
  return Rcpp::List::create(Rcpp::Named("summaries") = summaries, Rcpp::Named("clouds") = clouds);
}
RECKON_ROUTINE(engine_smooth_forward);

}  // namespace reckon::bind
