#include "bind/run.h"

#include <utility>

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

Weights as_weights(SEXP log_weights, int size, const Kernels& kernels) {
  if (Rf_isNull(log_weights)) return {size, kernels};
  ensure(Rf_isReal(log_weights) && Rf_xlength(log_weights) == size,
         "the saved weights do not match the particles");
  return {size, REAL(log_weights), kernels};
}

Cloud as_cloud(const Rcpp::List& saved, const Model& system, const Kernels& kernels) {
  SEXP particles = field(saved, "particles");
  Table table = as_table(particles, system.columns);
  const int size = Rf_nrows(particles);
  ensure(size > 0 && Rf_ncols(particles) >= system.carried,
         "the saved particles do not match the model");
  Genealogy genealogy{as_families(field(saved, "older")),
                      as_families(field(saved, "newer")),
                      as_families(field(saved, "initial_ancestors")),
                      Rcpp::as<double>(field(saved, "settled")),
                      Rcpp::as<double>(field(saved, "immediate")),
                      static_cast<int>(whole(field(saved, "memory"), -1e9, 1e9)),
                      flag(field(saved, "outlived"))};
  genealogy.check(size);
  return {std::move(table),
          as_weights(field(saved, "log_weights"), size, kernels),
          std::move(genealogy),
          true,
          static_cast<std::int64_t>(whole(field(saved, "steps_taken"), 0, 0x1p53)),
          static_cast<std::int64_t>(whole(field(saved, "rows_seen"), 0, 0x1p53))};
}

}  // namespace

Scheme as_scheme(SEXP value) {
  const auto name = Rcpp::as<std::string>(value);
  if (name == "systematic") return Scheme::systematic;
  if (name == "stratified") return Scheme::stratified;
  if (name == "residual") return Scheme::residual;
  ensure(name == "multinomial", "no such resampling scheme");
  return Scheme::multinomial;
}

Rcpp::List wrap_cloud(const Cloud& cloud, int columns) {
  Rcpp::RObject log_weights;
  if (const double* first = cloud.weights.log_weights()) {
    log_weights = Rcpp::NumericVector(first, first + cloud.size());
  }
  const Genealogy& genealogy = cloud.genealogy;
  return Rcpp::List::create(
      _["particles"] = wrap_columns(cloud.particles.view(), cloud.size(), columns),
      _["log_weights"] = log_weights, _["older"] = wrap_families(genealogy.older),
      _["newer"] = wrap_families(genealogy.newer),
      _["initial_ancestors"] = wrap_families(genealogy.initial_ancestors),
      _["settled"] = genealogy.settled, _["immediate"] = genealogy.immediate,
      _["memory"] = genealogy.memory, _["outlived"] = genealogy.outlived,
      _["steps_taken"] = static_cast<double>(cloud.steps_taken),
      _["rows_seen"] = static_cast<double>(cloud.rows_seen));
}

std::vector<Variable> as_variables(const Rcpp::List& variables, int columns) {
  const Rcpp::IntegerVector column(field(variables, "column"));
  const Rcpp::IntegerVector level(field(variables, "level"));
  const Rcpp::LogicalVector angle(field(variables, "angle"));
  ensure(level.size() == column.size() && angle.size() == column.size(), "ragged variables");
  std::vector<Variable> result;
  for (R_xlen_t i = 0; i < column.size(); ++i) {
    ensure(column[i] >= 0 && column[i] < columns, "no such column");
    result.push_back({column[i], level[i], angle[i] == TRUE});
  }
  if (Rf_isNull(field(variables, "moments"))) return result;
  const Rcpp::IntegerMatrix moments(field(variables, "moments"));
  ensure(moments.nrow() == column.size() && moments.ncol() == 2, "ragged variables");
  for (int i = 0; i < moments.nrow(); ++i) {
    if (moments(i, 0) < 0) continue;
    ensure(moments(i, 0) < columns && moments(i, 1) >= 0 && moments(i, 1) < columns,
           "no such column");
    result[i].mean_column = moments(i, 0);
    result[i].variance_column = moments(i, 1);
  }
  return result;
}

double as_level(const Rcpp::List& request) {
  const auto level = Rcpp::as<double>(field(request, "level"));
  ensure(level > 0 && level < 1, "the level is out of range");
  return level;
}

Rcpp::List wrap_failure(Rcpp::List failure, const Position& position) {
  failure["step"] = position.step + 1;
  failure["row"] = position.row + 1;
  return Rcpp::List::create(_["fault"] = failure);
}

Run::Run(const Rcpp::List& given)
    : request(given),
      kernels(as_kernels(field(given, "path"))),
      system(as_system(field(given, "system"), kernels)),
      schedule(as_schedule(field(given, "schedule"))),
      options{as_scheme(field(given, "resample")), Rcpp::as<double>(field(given, "threshold")),
              as_stream(field(given, "stream"))},
      size(count(field(given, "n"), 1)) {
  system.check(schedule);
  options.allow_nan = options.forgiving = !Rf_isNull(field(given, "forgiving"));
}

int Run::threads() const {
  return useful_threads(count(field(request, "threads"), 1), size, system.shape());
}

std::function<void()> Run::poller() const {
  const double work = static_cast<double>(schedule.steps.count) + schedule.rows.count + 1;
  return [this, work] {
    poll(field(request, "progress"), (1.0 * position.step + position.row) / work);
  };
}

Cloud Run::start(Team& team, int copies) const {
  const int distinct = size / std::max(copies, 1);
  ensure(distinct > 0 && distinct * std::max(copies, 1) == size,
         "the groups do not fill the cloud");
  SEXP saved = field(request, "cloud");
  Cloud cloud = Rf_isNull(saved)
                    ? Cloud::unstarted(distinct, system.columns,
                                       flag(field(request, "keep_initial_ancestors")), kernels)
                    : as_cloud(saved, system, kernels);
  if (cloud.size() != distinct || (copies > 0 && !cloud.weights.equal())) {
    cloud.resize(distinct, system.columns, options.stream, kernels, team);
  }
  if (copies > 1) cloud.repeat(copies, system.columns);
  if (!Rf_isNull(field(request, "without_errors"))) cloud.genealogy = {};
  return cloud;
}

void Run::finish(Cloud& cloud, Team& team, const std::vector<Observer*>& observers) {
  ParticleLoop filter(system, schedule, cloud, options, kernels, team, position);
  for (Observer* observer : observers) filter.watch(*observer);
  while (position.visit < visits()) filter.step();
}

std::vector<bool> Run::angles(int columns) const {
  auto angles = Rcpp::as<std::vector<bool>>(field(request, "angles"));
  ensure(static_cast<int>(angles.size()) == columns, "the angles do not match the columns");
  return angles;
}

}  // namespace reckon::bind
