// Running the particle loop from R, and the saved form of a cloud.
#include <cmath>
#include <optional>
#include <vector>

#include "bind.h"
#include "particle/recorders.h"

namespace {

using Rcpp::_;
using namespace reckon;
using namespace reckon::bind;

Scheme as_scheme(SEXP value) {
  const auto name = Rcpp::as<std::string>(value);
  if (name == "systematic") return Scheme::systematic;
  if (name == "stratified") return Scheme::stratified;
  if (name == "residual") return Scheme::residual;
  ensure(name == "multinomial", "no such resampling scheme");
  return Scheme::multinomial;
}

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

Cloud as_cloud(const Rcpp::List& saved, const System& system, const Kernels& kernels) {
  SEXP particles = field(saved, "particles");
  Table table = as_table(particles, system.columns);
  const int size = Rf_nrows(particles);
  ensure(size > 0 && Rf_ncols(particles) >= system.carried,
         "the saved particles do not match the model");
  Genealogy genealogy{as_families(field(saved, "older")), as_families(field(saved, "newer")),
                      as_families(field(saved, "founders")),
                      Rcpp::as<double>(field(saved, "settled")),
                      Rcpp::as<double>(field(saved, "immediate"))};
  genealogy.check(size);
  return {std::move(table),
          as_weights(field(saved, "log_weights"), size, kernels),
          std::move(genealogy),
          true,
          static_cast<std::int64_t>(whole(field(saved, "steps_taken"), 0, 0x1p53)),
          static_cast<std::int64_t>(whole(field(saved, "rows_seen"), 0, 0x1p53))};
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
      _["founders"] = wrap_families(genealogy.founders), _["settled"] = genealogy.settled,
      _["immediate"] = genealogy.immediate,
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
  return result;
}

// The observers that a request asks for, and the R vectors that they fill.
class Recording {
 public:
  Recording(const Rcpp::List& request, const System& system, const Schedule& schedule,
            const Cloud& cloud, Team& team)
      : impossible_(system.columns) {
    const auto visits = static_cast<R_xlen_t>(schedule.visits.size());
    outcomes_ = Rcpp::NumericVector(3 * visits);
    observers_.push_back(std::make_unique<OutcomeRecorder>(outcomes_.begin()));
    const Kernels& kernels = cloud.weights.kernels();
    const auto summariser = [&]() -> Summariser& {
      const auto level = Rcpp::as<double>(field(request, "level"));
      ensure(level > 0 && level < 1, "the level is out of range");
      if (!summariser_) summariser_.emplace(cloud.size(), level, kernels, team);
      return *summariser_;
    };
    if (!Rf_isNull(field(request, "variables"))) {
      auto variables = as_variables(field(request, "variables"), system.columns);
      summaries_ =
          Rcpp::NumericVector(visits * kSummaryFields * static_cast<R_xlen_t>(variables.size()));
      observers_.push_back(std::make_unique<SummaryRecorder>(summariser(), std::move(variables),
                                                             summaries_.begin()));
    }
    if (flag(field(request, "keep_clouds"))) {
      const double size = static_cast<double>(visits) * cloud.size() * (system.columns + 1);
      ensure(size < 0x1p50, "the clouds are too large to keep");
      clouds_ = Rcpp::NumericVector(static_cast<R_xlen_t>(size));
      observers_.push_back(std::make_unique<CloudRecorder>(system.columns, clouds_.begin()));
    }
    if (!Rf_isNull(field(request, "forecast"))) {
      const Rcpp::List forecast(field(request, "forecast"));
      forecaster_ = as_stage(field(forecast, "stage"), field(forecast, "parameters"), kernels);
      const StageShape shape = forecaster_->shape();
      ensure(shape.reads.states <= system.carried && shape.reads.givens <= schedule.rows.width,
             "a forecast reads a value that was not supplied");
      auto variables = as_variables(field(forecast, "variables"), shape.outputs);
      forecasts_ = Rcpp::NumericVector(static_cast<R_xlen_t>(variables.size()) * kSummaryFields *
                                       schedule.rows.count);
      observers_.push_back(std::make_unique<ForecastRecorder>(
          *forecaster_, schedule.rows, as_stream(field(forecast, "stream")), summariser(),
          std::move(variables), cloud.size(), forecasts_.begin()));
    }
  }

  void attach(ParticleFilter& filter) {
    filter.watch(impossible_);
    for (const auto& observer : observers_) filter.watch(*observer);
  }

  Rcpp::List wrap(const Rcpp::RObject& cloud, double loglik_variance) const {
    return Rcpp::List::create(_["outcomes"] = outcomes_, _["summaries"] = summaries_,
                              _["clouds"] = clouds_, _["forecasts"] = forecasts_,
                              _["impossible_rows"] = impossible_.rows(),
                              _["impossible_cloud"] = impossible_.first_cloud(), _["cloud"] = cloud,
                              _["loglik_variance"] = loglik_variance);
  }

 private:
  Rcpp::NumericVector outcomes_;
  Rcpp::NumericVector summaries_;
  Rcpp::NumericVector clouds_;
  Rcpp::NumericVector forecasts_;
  std::optional<Summariser> summariser_;
  std::unique_ptr<Stage> forecaster_;
  ImpossibleRecorder impossible_;
  std::vector<std::unique_ptr<Observer>> observers_;
};

Rcpp::List wrap_fault(const Fault& fault, const Position& position) {
  return Rcpp::List::create(
      _["fault"] = Rcpp::List::create(_["block"] = fault.block, _["node"] = fault.trace.origin,
                                      _["values"] = fault.trace.values,
                                      _["step"] = position.step + 1, _["row"] = position.row + 1));
}

}  // namespace

// [[Rcpp::export(rng = false)]]
Rcpp::List engine_particles(const Rcpp::List& request) {
  const Kernels& kernels = as_kernels(field(request, "path"));
  System system = as_system(field(request, "system"), kernels);
  const Schedule schedule = as_schedule(field(request, "schedule"));
  system.check(schedule);
  const int size = count(field(request, "n"), 1);
  const FilterOptions options{as_scheme(field(request, "resample")),
                              Rcpp::as<double>(field(request, "threshold")),
                              as_stream(field(request, "stream"))};
  SEXP saved = field(request, "cloud");
  Cloud cloud = Rf_isNull(saved) ? Cloud::unstarted(size, system.columns,
                                                    flag(field(request, "keep_founders")), kernels)
                                 : as_cloud(saved, system, kernels);

  Position position;
  const double work = static_cast<double>(schedule.steps.count) + schedule.rows.count + 1;
  Team team(useful_threads(count(field(request, "threads"), 1), size, system.shape()),
            [&] { poll(field(request, "progress"), (1.0 * position.step + position.row) / work); });
  if (cloud.size() != size) cloud.resize(size, system.columns, options.stream, kernels, team);
  Recording recording(request, system, schedule, cloud, team);
  try {
    ParticleFilter filter(system, schedule, cloud, options, kernels, team, position);
    recording.attach(filter);
    while (position.visit < static_cast<int>(schedule.visits.size())) filter.step();
  } catch (const Fault& fault) {
    return wrap_fault(fault, position);
  }
  cloud.weights.tabulate();
  Rcpp::RObject last;
  if (flag(field(request, "keep_last"))) last = wrap_cloud(cloud, system.columns);
  return recording.wrap(last, cloud.genealogy.loglik_variance(cloud.weights, team));
}
