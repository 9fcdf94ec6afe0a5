// Running the particle loop from R.
#include <optional>
#include <vector>

#include "bind/method.h"
#include "filter/particle/recorders.h"
#include "filter/particle/smoother.h"

namespace {

using Rcpp::_;
using namespace reckon;
using namespace reckon::bind;

// The observers that a request asks for, and the R vectors that they fill.
class Recording {
 public:
  Recording(const Rcpp::List& request, const Model& system, const Schedule& schedule,
            const Cloud& cloud, Team& team)
      : impossible_(system.columns) {
    const auto visits = static_cast<R_xlen_t>(schedule.visits.size());
    outcomes_ = Rcpp::NumericVector(3 * visits);
    stages_ = Rcpp::NumericVector(visits);
    observers_.push_back(std::make_unique<OutcomeRecorder>(outcomes_.begin(), stages_.begin()));
    if (!Rf_isNull(field(request, "history"))) {
      keep_history(system, cloud.size(), visits,
                   flag(field(field(request, "history"), "departures")));
    }
    const Kernels& kernels = cloud.weights.kernels();
    const auto summariser = [&]() -> Summariser& {
      if (!summariser_) summariser_.emplace(cloud.size(), as_level(request), kernels, team);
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
      ensure(shape.reads.states <= system.carried && shape.reads.step_inputs <= schedule.rows.width,
             "a forecast reads a value that was not supplied");
      auto variables = as_variables(field(forecast, "variables"), shape.outputs);
      forecasts_ = Rcpp::NumericVector(static_cast<R_xlen_t>(variables.size()) * kSummaryFields *
                                       schedule.rows.count);
      observers_.push_back(std::make_unique<ForecastRecorder>(
          *forecaster_, schedule.rows, as_stream(field(forecast, "stream")), summariser(),
          std::move(variables), cloud.size(), forecasts_.begin()));
    }
  }

  std::vector<Observer*> observers() {
    std::vector<Observer*> all{&impossible_};
    for (const auto& observer : observers_) all.push_back(observer.get());
    return all;
  }

  Rcpp::List wrap(SEXP cloud, double loglik_variance) const {
    return Rcpp::List::create(_["outcomes"] = outcomes_, _["stages"] = stages_,
                              _["history"] = history_, _["summaries"] = summaries_,
                              _["clouds"] = clouds_, _["forecasts"] = forecasts_,
                              _["impossible_rows"] = impossible_.rows(),
                              _["impossible_cloud"] = impossible_.first_cloud(), _["cloud"] = cloud,
                              _["loglik_variance"] = loglik_variance);
  }

 private:
  void keep_history(const Model& system, int size, R_xlen_t visits, bool with_departures) {
    ensure(1.0 * size * static_cast<double>(visits) * (system.columns + 1) < 0x1p50,
           "the clouds are too large to keep");
    Rcpp::NumericVector clouds(visits * size * (system.columns + 1));
    Rcpp::IntegerVector parents(visits * size);
    Rcpp::IntegerVector closes(visits * size);
    Rcpp::NumericVector departures(with_departures ? visits * size * system.carried : 0);
    history_ = Rcpp::List::create(_["clouds"] = clouds, _["parents"] = parents,
                                  _["closes"] = closes, _["departures"] = departures);
    observers_.push_back(std::make_unique<HistoryRecorder>(
        History{size, system.columns, system.carried, clouds.begin(), parents.begin(),
                closes.begin(), with_departures ? departures.begin() : nullptr}));
  }

  Rcpp::List history_;
  Rcpp::NumericVector stages_;
  Rcpp::NumericVector outcomes_;
  Rcpp::NumericVector summaries_;
  Rcpp::NumericVector clouds_;
  Rcpp::NumericVector forecasts_;
  std::optional<Summariser> summariser_;
  std::unique_ptr<Stage> forecaster_;
  ImpossibleRecorder impossible_;
  std::vector<std::unique_ptr<Observer>> observers_;
};

}  // namespace

Rcpp::List engine_particles(const Rcpp::List& request) {
  Run run(request);
  Team team(run.threads(), run.poller());
  Cloud cloud = run.start(team);
  Method method(run, team);
  Recording recording(request, run.system, run.schedule, cloud, team);
  return reporting_faults(run.position, [&] {
    run.finish(cloud, team, recording.observers());
    if (!run.system.scores) return recording.wrap(R_NilValue, 0);
    cloud.weights.tabulate();
    return recording.wrap(wrap_cloud(cloud, run.system.columns),
                          cloud.genealogy.loglik_variance(cloud.weights, team));
  });
}
RECKON_ROUTINE(engine_particles);
