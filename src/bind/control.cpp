// Decisions and closed loops from R.
#include <algorithm>
#include <atomic>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "bind/policy.h"
#include "control/loop.h"
#include "core/crew.h"

namespace reckon::bind {

namespace {

using Rcpp::_;

// A filter's request, whose `policy_particles` is the size of the cloud that a policy sees.
struct BoundEstimator {
  explicit BoundEstimator(const Rcpp::List& request) {
    estimator.code = requested_model(request);
    estimator.size = count(field(request, "policy_particles"), 1);
    const auto kind = Rcpp::as<std::string>(field(request, "kind"));
    if (kind == "gaussian") {
      estimator.gaussian = as_gaussian_options(request, estimator.code);
      binding = bind_gaussian_filter(request, estimator.code);
    } else if (kind == "ensemble") {
      binding = bind_ensemble_filter(request, estimator.code);
    } else {
      binding = bind_particle_filter(request, estimator.code);
    }
  }

  // From the request's `saved` series, or before the first row from `init` on its `schedule`.
  FilterEstimate latest(const Rcpp::List& request, Stream stream, Stream own, Team& team) const {
    SEXP saved = field(request, "saved");
    if (!Rf_isNull(saved)) {
      const std::unique_ptr<FilterState> state = binding.as_state(saved);
      ensure(state != nullptr, "the saved estimate is missing");
      return estimator.of(*state, own);
    }
    const Schedule schedule = as_schedule(field(request, "schedule"));
    estimator.code.check(schedule);
    return estimator.prior(schedule, stream, team);
  }

  Estimator estimator;
  FilterBinding binding;
};

// All that one thread needs to run replicates. It is built on R's own.
struct LoopWorker {
  LoopWorker(const Rcpp::List& request, std::function<void()> poll)
      : team(1, std::move(poll)),
        plant(field(request, "plant")),
        particle(plant.code, plant.schedule.schedule(),
                 as_particle_method(plant.request, plant.code), 1, team),
        loss(plant.row_stage("costs")),
        observer(field(request, "filter")),
        estimator(observer.request),
        filter(estimator.binding.maker.make(observer.schedule.schedule(), observer.size, team)),
        policy(field(request, "policy"), observer.code.columns, observer.schedule.inputs(), team),
        loop{{particle, plant.schedule, as_stream(field(plant.request, "stream")), *loss},
             {*filter, estimator.estimator, observer.schedule,
              as_stream(field(observer.request, "stream")),
              Rcpp::as<std::vector<int>>(field(request, "readings"))},
             policy.policy(),
             policy.schedule(),
             count(field(request, "steps"), 1),
             team} {
    const std::vector<int>& readings = loop.observer.readings;
    for (const OpenSchedule* schedule : {&plant.schedule, &observer.schedule, policy.schedule()}) {
      if (schedule == nullptr) continue;
      ensure(loop.steps <= schedule->times() && schedule->inputs() == plant.schedule.inputs(),
             "the plant does not match the filter");
    }
    ensure(static_cast<int>(readings.size()) == observer.schedule.observed(),
           "the plant does not match the filter");
    for (const int column : readings)
      ensure(column >= 0 && column < plant.code.columns, "no such column");
  }

  // Where the loop stood when a replicate failed.
  Rcpp::List place(int replicate) const {
    const int plant_time = particle.position().time;
    const int filter_time = filter->position().time;
    return Rcpp::List::create(_["replicate"] = replicate, _["step"] = filter_time + 1,
                              _["in_plant"] = plant_time == filter_time);
  }

  Team team;
  OpenModel plant;
  ParticleFilter particle;
  std::unique_ptr<Stage> loss;
  OpenModel observer;
  BoundEstimator estimator;
  std::unique_ptr<Filter> filter;
  BoundPolicy policy;
  ClosedLoop loop;
  int unfinished = -1;  // the task that it began last, until that is done
};

}  // namespace

// `filter` is a filter's request, with a `stream`, the number of `rows_seen` and what
// BoundEstimator reads.
Rcpp::List engine_design_policy(const Rcpp::List& filter, const Rcpp::List& policy) {
  const BoundEstimator estimator(filter);
  const Stream stream = as_stream(field(filter, "stream")).branch("design");
  Team team(1, [] { poll(R_NilValue, 0); });
  return reporting_faults({}, [&] {
    FilterEstimate estimate = estimator.latest(filter, stream, stream, team);
    return design_policy(policy, estimate, stream, team);
  });
}
RECKON_ROUTINE(engine_design_policy);

Rcpp::List engine_decide(const Rcpp::List& filter, const Rcpp::List& policy,
                         const Rcpp::NumericVector& last_inputs,
                         const Rcpp::NumericVector& memory) {
  const BoundEstimator estimator(filter);
  const Stream stream = as_stream(field(filter, "stream"));
  const Stream own =
      stream.branch(static_cast<std::uint64_t>(whole(field(filter, "rows_seen"), 0, 0x1p53)));
  Team team(1, [] { poll(R_NilValue, 0); });
  std::vector<double> inputs(last_inputs.begin(), last_inputs.end());
  const BoundPolicy bound(policy, estimator.estimator.code.columns, static_cast<int>(inputs.size()),
                          team);
  return reporting_faults({}, [&] {
    FilterEstimate estimate = estimator.latest(filter, stream, own, team);
    bound.policy().remember({memory.begin(), memory.end()});
    const bool feasible = bound.policy().decide(estimate, 0, own, inputs.data());
    return Rcpp::List::create(_["inputs"] = inputs, _["feasible"] = feasible,
                              _["memory"] = bound.policy().memory());
  });
}
RECKON_ROUTINE(engine_decide);

Rcpp::List engine_control_loop(const Rcpp::List& request) {
  const auto replicates = Rcpp::as<std::vector<int>>(field(request, "replicates"));
  const auto total = static_cast<int>(replicates.size());
  const int threads = std::min(count(field(request, "threads"), 1), std::max(total, 1));
  std::atomic<int> done{0};
  Crew crew(threads, [&] { poll(field(request, "progress"), 1.0 * done / total); });
  std::vector<std::unique_ptr<LoopWorker>> workers;
  workers.reserve(crew.size());
  for (int i = 0; i < crew.size(); ++i) {
    workers.push_back(std::make_unique<LoopWorker>(request, crew.poller()));
  }
  const ClosedLoop& first = workers.front()->loop;
  const R_xlen_t per_replicate = static_cast<R_xlen_t>(first.record_width()) * first.steps;
  Rcpp::NumericVector records(per_replicate * total);
  double* out = records.begin();

  try {
    crew.each(total, [&](int worker, int task) {
      workers[worker]->unfinished = task;
      workers[worker]->loop.run(replicates[task], out + per_replicate * task);
      workers[worker]->unfinished = -1;
      ++done;
    });
  } catch (const std::exception&) {
    const Rcpp::List fault = wrap_fault(std::current_exception(), {});
    for (const auto& worker : workers) {
      if (worker->unfinished < 0) continue;
      const Rcpp::List place = worker->place(replicates[worker->unfinished]);
      return Rcpp::List::create(_["fault"] = fault, _["place"] = place);
    }
    throw;
  }
  return Rcpp::List::create(_["records"] = records);
}
RECKON_ROUTINE(engine_control_loop);

}  // namespace reckon::bind
