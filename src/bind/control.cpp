// Decisions and closed loops from R.
#include <algorithm>
#include <atomic>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "bind/filter.h"
#include "control/loop.h"
#include "control/planner.h"
#include "core/crew.h"

namespace reckon::bind {

namespace {

using Rcpp::_;

// An R function of the cloud, the time, the last inputs and a seed.
class CallbackPolicy final : public Policy {
 public:
  CallbackPolicy(SEXP callback, int columns, int inputs)
      : callback_(callback), columns_(columns), inputs_(inputs) {}

  void decide(Cloud& cloud, int time, Stream stream, double* inputs) override {
    Rcpp::NumericMatrix values(cloud.size(), columns_ + 1);
    cloud.write(columns_, values.begin());
    const Rcpp::NumericVector chosen =
        callback_(values, time + 1, Rcpp::NumericVector(inputs, inputs + inputs_),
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

// A model over a schedule whose inputs and data a loop fills in.
struct OpenModel {
  explicit OpenModel(const Rcpp::List& list)
      : request(list),
        code(requested_model(list)),
        timetable(checked_schedule(), as_slots(field(list, "slots")), is_set(list, "started")),
        size(count(field(list, "n"), 1)) {}

  Schedule checked_schedule() const {
    const Schedule schedule = as_schedule(field(request, "schedule"));
    code.check(schedule);
    return schedule;
  }

  // A stage that reads the model's columns and a row, and gives at least one value.
  std::unique_ptr<Stage> row_stage(const char* name) const {
    auto stage = as_code(field(request, name))->load(code.parameters, *code.kernels);
    const StageShape shape = stage->shape();
    check_shape(shape, code.columns, timetable.schedule().rows.width, std::max(shape.outputs, 1));
    return stage;
  }

  std::unique_ptr<Stage> loss_stage() const {
    auto stage = row_stage("loss");
    ensure(stage->shape().outputs == 1, "a loss must be one number");
    return stage;
  }

  Rcpp::List request;
  ModelCode code;
  Timetable timetable;
  int size;
};

// The same with a filter.
struct OpenFilter : OpenModel {
  OpenFilter(const Rcpp::List& list, Team& team)
      : OpenModel(list),
        filter(code, timetable.schedule(), as_particle_method(list, code), size, team) {}

  LoopSide side() { return {filter, timetable, as_stream(field(request, "stream"))}; }

  ParticleFilter filter;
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
    OpenModel& open = open_.emplace(field(policy, "request"));
    Model& model = model_.emplace(open.code);
    const Rcpp::NumericMatrix bounds(field(policy, "bounds"));
    PlanOptions options{count(field(policy, "horizon"), 1), std::move(targets), {}};
    ensure(bounds.nrow() == 2 && bounds.ncol() == open.timetable.inputs() &&
               static_cast<int>(options.targets.size()) == bounds.ncol() &&
               model.carried <= columns && open.timetable.observed() <= model.columns,
           "the plan does not match the model");
    for (int j = 0; j < bounds.ncol(); ++j) {
      ensure(options.targets[j].column < model.carried, "no such column");
      options.bounds.push_back({bounds(0, j), bounds(1, j)});
    }
    loss_ = open.loss_stage();
    score_ = open.row_stage("score");
    const Setting setting{model, open.timetable.schedule(), open.size, model.kernels(), team};
    policy_ = make_planner(setting, open.timetable, *loss_, *score_, std::move(options));
  }

  std::optional<OpenModel> open_;
  std::optional<Model> model_;
  std::unique_ptr<Stage> loss_;
  std::unique_ptr<Stage> score_;
  std::unique_ptr<Policy> policy_;
};

// All that one thread needs to run replicates. It is built on R's own.
struct LoopWorker {
  LoopWorker(const Rcpp::List& request, std::function<void()> poll)
      : team(1, std::move(poll)),
        plant(field(request, "plant"), team),
        observer(field(request, "filter"), team),
        loss(plant.loss_stage()),
        decider(field(request, "policy"), observer.code.columns, observer.timetable.inputs(), team),
        loop{plant.side(), observer.side(),  Rcpp::as<std::vector<int>>(field(request, "readings")),
             *loss,        decider.policy(), count(field(request, "steps"), 1)} {
    ensure(loop.steps <= std::min(plant.timetable.times(), observer.timetable.times()) &&
               plant.size == 1 && plant.timetable.inputs() == observer.timetable.inputs() &&
               static_cast<int>(loop.readings.size()) == observer.timetable.observed(),
           "the plant does not match the filter");
    for (const int column : loop.readings) {
      ensure(column >= 0 && column < plant.code.columns, "no such column");
    }
  }

  // Where the loop stood when a replicate failed.
  Rcpp::List place(int replicate) const {
    const int plant_time = plant.filter.position().time;
    const int filter_time = observer.filter.position().time;
    return Rcpp::List::create(_["replicate"] = replicate, _["step"] = filter_time + 1,
                              _["in_plant"] = plant_time == filter_time);
  }

  Team team;
  OpenFilter plant;
  OpenFilter observer;
  std::unique_ptr<Stage> loss;
  Decider decider;
  ClosedLoop loop;
  int unfinished = -1;  // the task that it began last, until that is done
};

// The saved cloud, or before the first row one from `init`.
Cloud deciding_cloud(const Rcpp::List& request, const ModelCode& code, Stream stream, Team& team) {
  SEXP saved = field(request, "cloud");
  if (!Rf_isNull(saved)) {
    CloudState state;
    read_cloud(saved, code.carried, state);
    return Cloud::restored(state, code.columns, *code.kernels);
  }
  const Schedule schedule = as_schedule(field(request, "schedule"));
  code.check(schedule);
  ParticleFilter filter(code, schedule, {}, count(field(request, "n"), 1), team);
  return filter.prior_cloud(stream.branch("prior"));
}

}  // namespace

Rcpp::List engine_decide(const Rcpp::List& request) {
  const ModelCode code = requested_model(request);
  const Stream stream = as_stream(field(request, "stream"));
  Team team(1, [] { poll(R_NilValue, 0); });
  auto inputs = Rcpp::as<std::vector<double>>(field(request, "last_inputs"));
  const Decider decider(field(request, "policy"), code.columns, static_cast<int>(inputs.size()),
                        team);
  return reporting_faults({}, [&] {
    Cloud cloud = deciding_cloud(request, code, stream, team);
    decider.policy().decide(cloud, 0, stream.branch(cloud.rows_seen), inputs.data());
    return Rcpp::List::create(_["inputs"] = inputs);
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
