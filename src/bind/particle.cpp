// The particle filter from R, and the saved form of a cloud.
#include <memory>
#include <utility>
#include <vector>

#include "bind/filter.h"

namespace reckon::bind {

namespace {

using Rcpp::_;

Families as_families(const Rcpp::List& saved) {
  return {Rcpp::as<std::vector<std::int32_t>>(field(saved, "last")),
          Rcpp::as<double>(field(saved, "baseline"))};
}

Rcpp::List wrap_families(const Families& families) {
  return Rcpp::List::create(_["last"] = families.last, _["baseline"] = families.baseline);
}

// From a matrix with a column for each pair; none for NULL.
std::vector<std::pair<int, int>> as_anchors(SEXP matrix, int carried) {
  std::vector<std::pair<int, int>> anchors;
  if (Rf_isNull(matrix)) return anchors;
  const Rcpp::IntegerVector columns(matrix);
  for (const int column : columns) ensure(column >= 0 && column < carried, "no such column");
  for (R_xlen_t i = 0; i + 1 < columns.size(); i += 2)
    anchors.emplace_back(columns[i], columns[i + 1]);
  return anchors;
}

}  // namespace

void read_cloud(const Rcpp::List& saved, int carried, CloudState& state) {
  SEXP particles = field(saved, "particles");
  ensure(Rf_isReal(particles) && Rf_isMatrix(particles), "the particles are not a numeric matrix");
  state.size = Rf_nrows(particles);
  ensure(state.size > 0 && Rf_ncols(particles) >= carried,
         "the saved particles do not match the model");
  state.particles.assign(REAL(particles), REAL(particles) + Rf_xlength(particles));

  SEXP log_weights = field(saved, "log_weights");
  if (!Rf_isNull(log_weights)) {
    ensure(Rf_isReal(log_weights) && Rf_xlength(log_weights) == state.size,
           "the saved weights do not match the particles");
    state.log_weights.assign(REAL(log_weights), REAL(log_weights) + state.size);
  }

  Genealogy& genealogy = state.genealogy;
  genealogy.older = as_families(field(saved, "older"));
  genealogy.newer = as_families(field(saved, "newer"));
  genealogy.initial_ancestors = as_families(field(saved, "initial_ancestors"));
  genealogy.earlier_variance = Rcpp::as<double>(field(saved, "settled"));
  genealogy.stepwise_variance = Rcpp::as<double>(field(saved, "immediate"));
  genealogy.memory = static_cast<int>(whole(field(saved, "memory"), -1e9, 1e9));
  genealogy.outlived = flag(field(saved, "outlived"));
  // Format 1 kept no record of these.
  if (!Rf_isNull(field(saved, "memory_checks"))) {
    genealogy.memory_total = Rcpp::as<double>(field(saved, "memory_total"));
    genealogy.chances_to_measure = count(field(saved, "chances_to_measure"));
    genealogy.memory_checks = count(field(saved, "memory_checks"));
  }
  genealogy.check(state.size);
  state.steps_taken = static_cast<std::int64_t>(whole(field(saved, "steps_taken"), 0, 0x1p53));
  state.rows_seen = static_cast<std::int64_t>(whole(field(saved, "rows_seen"), 0, 0x1p53));
}

Rcpp::List wrap_cloud(const CloudState& state) {
  const auto columns = static_cast<int>(state.particles.size() / state.size);
  const Rcpp::NumericMatrix particles(state.size, columns, state.particles.begin());
  Rcpp::RObject log_weights;
  if (!state.log_weights.empty()) log_weights = Rcpp::wrap(state.log_weights);
  const Genealogy& genealogy = state.genealogy;
  return Rcpp::List::create(
      _["particles"] = particles, _["log_weights"] = log_weights,
      _["older"] = wrap_families(genealogy.older), _["newer"] = wrap_families(genealogy.newer),
      _["initial_ancestors"] = wrap_families(genealogy.initial_ancestors),
      _["settled"] = genealogy.earlier_variance, _["immediate"] = genealogy.stepwise_variance,
      _["memory"] = genealogy.memory, _["outlived"] = genealogy.outlived,
      _["memory_total"] = genealogy.memory_total, _["memory_checks"] = genealogy.memory_checks,
      _["chances_to_measure"] = genealogy.chances_to_measure,
      _["steps_taken"] = static_cast<double>(state.steps_taken),
      _["rows_seen"] = static_cast<double>(state.rows_seen));
}

ParticleEstimands as_particle_estimands(const Rcpp::List& request, const ModelCode& model) {
  ParticleEstimands estimands;
  static_cast<Estimands&>(estimands) = as_estimands(request, model.columns);
  estimands.forecast = as_code(field(request, "forecast"));
  estimands.anchors = as_anchors(field(request, "anchors"), model.carried);
  if (estimands.forecast) {
    estimands.forecast_variables =
        as_variables(field(request, "forecast_variables"), estimands.forecast->shape().outputs);
  }
  return estimands;
}

FilterBinding bind_particle_filter(const Rcpp::List& request, const ModelCode& model) {
  ParticleMethod method = as_particle_method(request, model);
  method.estimands = as_particle_estimands(request, model);
  FilterBinding binding;
  binding.maker = particle_filter_maker(model, method, count(field(request, "n"), 1));
  binding.maker.thread_safe &= is_thread_safe(method.estimands.forecast);
  binding.as_state = [carried = model.carried](const Rcpp::List& saved) {
    std::unique_ptr<CloudState> state;
    if (Rf_isNull(field(saved, "cloud"))) return state;
    state = std::make_unique<CloudState>();
    read_cloud(field(saved, "cloud"), carried, *state);
    return state;
  };
  binding.wrap_state = [](const FilterState& state) {
    return Rcpp::List::create(_["cloud"] = wrap_cloud(state.as<CloudState>()));
  };
  return binding;
}

}  // namespace reckon::bind
