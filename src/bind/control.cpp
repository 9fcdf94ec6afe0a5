// Decisions and closed loops from R.
#include <algorithm>
#include <atomic>
#include <string>

#include "bind/method.h"
#include "control/loop.h"
#include "control/planner.h"
#include "core/crew.h"
#include "filter/particle/recorders.h"

namespace {

using Rcpp::_;
using namespace reckon;
using namespace reckon::bind;

// An R function of the cloud, the visit, the last inputs and a seed.
class CallbackPolicy final : public Policy {
 public:
  CallbackPolicy(SEXP callback, int columns, int inputs)
      : callback_(callback), columns_(columns), inputs_(inputs) {}

  void decide(Cloud& cloud, int visit, Stream stream, double* inputs) override {
    Rcpp::NumericMatrix values(cloud.size(), columns_ + 1);
    copy_cloud(cloud, columns_, values.begin());
    const Rcpp::NumericVector chosen =
        callback_(values, visit + 1, Rcpp::NumericVector(inputs, inputs + inputs_),
                  static_cast<int>(stream.key >> 33));
    ensure(chosen.size() == inputs_, "a policy gave the wrong number of inputs");
    std::copy(chosen.begin(), chosen.end(), inputs);
  }

 private:
  Rcpp::Function callback_;
  int columns_;
  int inputs_;
};

Slots as_slots(const Rcpp::List& slots) {
  const auto part = [&](const char* name) {
    return Rcpp::as<std::vector<int>>(field(slots, name));
  };
  return {{part("init"), part("step"), part("observe")}, part("data")};
}

// A run whose schedule a loop fills in.
struct OpenRun : Run {
  explicit OpenRun(const Rcpp::List& given)
      : Run(given),
        timetable(schedule, as_slots(field(given, "slots")), flag(field(given, "started"))) {}

  std::unique_ptr<Stage> row_stage(const char* name, int outputs) const {
    auto stage =
        as_stage(field(request, name), field(field(request, "system"), "parameters"), kernels);
    check_stage(*stage, system.columns, schedule.rows.width,
                outputs > 0 ? outputs : std::max(stage->shape().outputs, 1));
    return stage;
  }
  Side side() { return {system, schedule, timetable, options, position}; }

  Timetable timetable;
};

// A policy, with any model that it plans by.
class Decider {
 public:
  Decider(const Rcpp::List& policy, int columns, int inputs, Team& team) {
    const auto kind = Rcpp::as<std::string>(field(policy, "kind"));
    if (kind == "function") {
      policy_ = std::make_unique<CallbackPolicy>(field(policy, "callback"), columns, inputs);
      return;
    }
    const auto target_columns = Rcpp::as<std::vector<int>>(field(policy, "columns"));
    const auto angles = Rcpp::as<std::vector<bool>>(field(policy, "angles"));
    ensure(
        static_cast<int>(target_columns.size()) == inputs && angles.size() == target_columns.size(),
        "the targets do not match the inputs");
    std::vector<FollowedState> targets;
    for (int j = 0; j < inputs; ++j) {
      ensure(target_columns[j] < columns && target_columns[j] >= (kind == "plan" ? -1 : 0),
             "no such column");
      targets.push_back({target_columns[j], angles[j]});
    }
    if (kind == "plan") {
      plan(policy, std::move(targets), columns, team);
    } else {
      policy_ = std::make_unique<FollowingPolicy>(std::move(targets), kind == "mode",
                                                  Rcpp::as<double>(field(policy, "deadband")));
    }
  }

  Policy& policy() const { return *policy_; }

 private:
  void plan(const Rcpp::List& policy, std::vector<FollowedState> targets, int columns, Team& team) {
    OpenRun& run = run_.emplace(field(policy, "request"));
    const Rcpp::NumericMatrix bounds(field(policy, "bounds"));
    PlanOptions options{count(field(policy, "horizon"), 1), std::move(targets), {}};
    ensure(bounds.nrow() == 2 && bounds.ncol() == run.timetable.inputs() &&
               static_cast<int>(options.targets.size()) == bounds.ncol() &&
               run.system.carried <= columns && run.timetable.observed() <= run.system.columns,
           "the plan does not match the model");
    for (int j = 0; j < bounds.ncol(); ++j) {
      ensure(options.targets[j].column < run.system.carried, "no such column");
      options.bounds.push_back({bounds(0, j), bounds(1, j)});
    }
    loss_ = run.row_stage("loss", 1);
    score_ = run.row_stage("score", 0);
    policy_ = make_planner({run.system, run.schedule, run.size, run.kernels, team}, run.timetable,
                           *loss_, *score_, std::move(options));
  }

  std::optional<OpenRun> run_;
  std::unique_ptr<Stage> loss_;
  std::unique_ptr<Stage> score_;
  std::unique_ptr<Policy> policy_;
};

// All that one thread needs to run replicates. It is built on R's own.
struct LoopWorker {
  LoopWorker(const Rcpp::List& request, std::function<void()> poll)
      : team(1, std::move(poll)),
        plant(field(request, "plant")),
        filter(field(request, "filter")),
        method(filter, team),
        loss(plant.row_stage("loss", 1)),
        decider(field(request, "policy"), filter.system.columns, filter.timetable.inputs(), team),
        loop{plant.side(),
             filter.side(),
             Rcpp::as<std::vector<int>>(field(request, "readings")),
             *loss,
             decider.policy(),
             filter.size,
             count(field(request, "steps"), 1),
             filter.kernels,
             team} {
    ensure(loop.steps <= std::min(plant.visits(), filter.visits()) &&
               plant.timetable.inputs() == filter.timetable.inputs() &&
               static_cast<int>(loop.readings.size()) == filter.timetable.observed(),
           "the plant does not match the filter");
    for (const int column : loop.readings)
      ensure(column >= 0 && column < plant.system.columns, "no such column");
  }

  Team team;
  OpenRun plant;
  OpenRun filter;
  Method method;
  std::unique_ptr<Stage> loss;
  Decider decider;
  ClosedLoop loop;
  int failed = -1;
};

}  // namespace

// With no saved cloud, the decision is the first.
Rcpp::List engine_decide(const Rcpp::List& request) {
  Run run(request);
  Team team(1, run.poller());
  auto inputs = Rcpp::as<std::vector<double>>(field(request, "last_inputs"));
  const Decider decider(field(request, "policy"), run.system.columns,
                        static_cast<int>(inputs.size()), team);
  return reporting_faults(run.position, [&] {
    Cloud cloud =
        Rf_isNull(field(request, "cloud"))
            ? prior_cloud(run.system, run.schedule, run.size, run.options.stream, run.kernels, team)
            : run.start(team);
    decider.policy().decide(cloud, 0, run.options.stream.branch(cloud.rows_seen), inputs.data());
    return Rcpp::List::create(_["inputs"] = inputs);
  });
}
RECKON_ROUTINE(engine_decide);

Rcpp::List engine_control_loop(const Rcpp::List& request) {
  const auto replicates = Rcpp::as<std::vector<int>>(field(request, "replicates"));
  const auto total = static_cast<int>(replicates.size());
  std::atomic<int> done{0};
  Crew crew(std::min(count(field(request, "threads"), 1), std::max(total, 1)),
            [&] { poll(field(request, "progress"), 1.0 * done / total); });
  std::vector<std::unique_ptr<LoopWorker>> workers;
  workers.reserve(crew.size());
  for (int i = 0; i < crew.size(); ++i)
    workers.push_back(std::make_unique<LoopWorker>(request, crew.poller()));
  const R_xlen_t each =
      static_cast<R_xlen_t>(workers[0]->loop.record_width()) * workers[0]->loop.steps;
  Rcpp::NumericVector records(each * total);
  double* out = records.begin();
  Position position;
  Rcpp::List result = reporting_faults(position, [&] {
    crew.each(total, [&](int worker, int task) {
      workers[worker]->failed = task;
      workers[worker]->loop.run(replicates[task], out + each * task);
      workers[worker]->failed = -1;
      ++done;
    });
    return Rcpp::List::create(_["records"] = records);
  });
  for (const auto& worker : workers) {
    if (worker->failed < 0) continue;
    const Position& plant = worker->plant.position;
    const Position& filter = worker->filter.position;
    result["where"] = Rcpp::List::create(_["replicate"] = replicates[worker->failed],
                                         _["visit"] = filter.visit + 1,
                                         _["in_plant"] = plant.visit == filter.visit);
    break;
  }
  return result;
}
RECKON_ROUTINE(engine_control_loop);
