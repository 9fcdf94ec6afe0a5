#include "bind/policy.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "control/belief_tree.h"
#include "control/following.h"
#include "control/gradient_planner.h"
#include "control/sampling_planner.h"
#include "control/value_iteration.h"

namespace reckon::bind {

namespace policies {
namespace {

using Rcpp::_;

// An R function of the cloud, the time, the last inputs and a seed.
class CallbackPolicy final : public Policy {
 public:
  CallbackPolicy(SEXP callback, int columns, int inputs)
      : callback_(callback), columns_(columns), inputs_(inputs) {}

  bool decide(FilterEstimate& estimate, int time, Stream stream, double* inputs) override {
    Cloud& cloud = estimate.cloud();
    Rcpp::NumericMatrix values(cloud.size(), columns_ + 1);
    cloud.write(columns_, values.begin());
    const Rcpp::NumericVector last(inputs, inputs + inputs_);
    const auto seed = static_cast<int>(stream.key >> 33);
    const Rcpp::NumericVector chosen = callback_(values, time + 1, last, seed);
    ensure(chosen.size() == inputs_, "a policy gave the wrong number of inputs");
    std::copy(chosen.begin(), chosen.end(), inputs);
    return true;
  }

 private:
  Rcpp::Function callback_;
  int columns_;
  int inputs_;
};

template <class T>
std::vector<T> values_of(const Rcpp::List& list, const char* name) {
  SEXP values = field(list, name);
  return Rf_isNull(values) ? std::vector<T>() : Rcpp::as<std::vector<T>>(values);
}

// Any number of `rows` will do if that is negative.
Matrix as_matrix(SEXP values, Index rows, Index columns) {
  const Rcpp::NumericVector numbers(values);
  if (rows < 0) rows = columns > 0 ? numbers.size() / columns : 1;
  ensure(numbers.size() == rows * columns, "the policy's design does not match the model");
  return Eigen::Map<const Eigen::MatrixXd>(numbers.begin(), rows, columns);
}

Rcpp::NumericMatrix wrap_matrix(const Eigen::MatrixXd& matrix) {
  return {static_cast<int>(matrix.rows()), static_cast<int>(matrix.cols()), matrix.data()};
}

// Each block has a matrix, with a column of the position, input and lag for each slot.
Slots as_slots(const Rcpp::List& list) {
  Slots slots;
  slots.inputs = count(field(list, "inputs"), 1);
  slots.data = values_of<int>(list, "data");
  int block = 0;
  for (const char* name : {"init", "step", "observe"}) {
    const std::vector<int> values = values_of<int>(list, name);
    for (const int value : values) ensure(value >= 0, "no such input");
    for (std::size_t i = 0; i + 2 < values.size(); i += 3) {
      slots.by_block[block].push_back({values[i], values[i + 1], values[i + 2]});
    }
    ++block;
  }
  return slots;
}

Schedule checked_schedule(const Rcpp::List& request, const ModelCode& code) {
  const Schedule schedule = as_schedule(field(request, "schedule"));
  code.check(schedule);
  return schedule;
}

// A target's column may be -1 if `optional`.
std::vector<FollowedState> as_targets(const Rcpp::List& request, int inputs, int columns,
                                      bool optional) {
  const std::vector<int> positions = values_of<int>(request, "columns");
  const std::vector<bool> angles = values_of<bool>(request, "angles");
  ensure(static_cast<int>(positions.size()) == inputs && angles.size() == positions.size(),
         "the targets do not match the inputs");
  std::vector<FollowedState> targets;
  for (int j = 0; j < inputs; ++j) {
    ensure(positions[j] < columns && positions[j] >= (optional ? -1 : 0), "no such column");
    targets.push_back({positions[j], angles[j]});
  }
  return targets;
}

constexpr const char* kRegulatorStatuses[] = {"solved", "unstable", "no steady state"};

Rcpp::List wrap_regulator(const Regulator& regulator, const Nominal& plant) {
  return Rcpp::List::create(_["status"] = kRegulatorStatuses[static_cast<int>(regulator.status)],
                            _["angles"] = plant.angles, _["conditions"] = regulator.conditions,
                            _["state"] = wrap_matrix(regulator.state),
                            _["inputs"] = wrap_matrix(regulator.inputs),
                            _["gain"] = wrap_matrix(regulator.gain),
                            _["gradient"] = wrap_matrix(regulator.value.gradient),
                            _["hessian"] = wrap_matrix(regulator.value.hessian),
                            _["horizon_errors"] = regulator.horizon_errors);
}

// This also gives the plant the angles that the design found.
Regulator as_regulator(const Rcpp::List& saved, Nominal& plant) {
  const int size = plant.size();
  const std::vector<bool> angles = values_of<bool>(saved, "angles");
  ensure(static_cast<int>(angles.size()) == size, "the policy's design does not match the model");
  plant.angles = angles;
  Regulator regulator;
  if (Rcpp::as<std::string>(field(saved, "status")) != kRegulatorStatuses[0]) return regulator;
  regulator.status = RegulatorStatus::solved;
  regulator.conditions = values_of<double>(saved, "conditions");
  regulator.state = as_matrix(field(saved, "state"), size, 1);
  regulator.inputs = as_matrix(field(saved, "inputs"), plant.inputs(), 1);
  regulator.gain = as_matrix(field(saved, "gain"), plant.inputs(), size);
  regulator.value.gradient = as_matrix(field(saved, "gradient"), size, 1);
  regulator.value.hessian = as_matrix(field(saved, "hessian"), size, size);
  return regulator;
}

Matrix as_actions(const Rcpp::List& request, const ControlProblem& problem) {
  Matrix actions = as_matrix(field(request, "actions"), -1, problem.inputs());
  ensure(actions.rows() > 0, "there are no actions");
  return actions;
}

std::vector<int> as_state_columns(const Rcpp::List& request, const ControlProblem& problem) {
  std::vector<int> columns = values_of<int>(request, "state_columns");
  for (const int column : columns) {
    ensure(column >= 0 && column < problem.setting.model.carried, "no such column");
  }
  return columns;
}

std::unique_ptr<Policy> make_action_policy(const Rcpp::List& request,
                                           const ControlProblem& problem) {
  const Matrix actions = as_actions(request, problem);
  std::unique_ptr<ActionValues> values = std::make_unique<BeliefTree>(problem, actions);
  if (!Rf_isNull(field(request, "alpha_vectors"))) {
    const Rcpp::List saved(field(request, "alpha_vectors"));
    const std::vector<int> columns = as_state_columns(request, problem);
    const Matrix states = as_matrix(field(saved, "states"), -1, static_cast<Index>(columns.size()));
    AlphaVectors vectors;
    vectors.actions = values_of<int>(saved, "actions");
    const auto plans = static_cast<Index>(vectors.actions.size());
    vectors.losses = as_matrix(field(saved, "losses"), plans, states.rows());
    for (const int action : vectors.actions) {
      ensure(action >= 0 && action < actions.rows(), "no such action");
    }
    values = std::make_unique<AlphaValues>(StateIndex(columns, states), std::move(vectors),
                                           actions.rows(), std::move(values));
  }
  return std::make_unique<ActionPolicy>(problem, actions, std::move(values));
}

// The schedule's second time has steps, and does not run `init`.
Rcpp::List design_alpha_vectors(const Rcpp::List& request, const ControlProblem& problem,
                                FilterEstimate& estimate, Stream stream) {
  const Matrix actions = as_actions(request, problem);
  const int time = problem.schedule.times() - 1;
  const std::optional<FinitePlant> plant = tabulate_plant(
      problem, actions, as_state_columns(request, problem), estimate.cloud(), time, stream);
  if (!plant) return {};
  const AlphaVectors vectors =
      iterate_values(*plant, plant->states.belief(estimate.cloud()), problem.horizon,
                     is_set(request, "until_settled"), problem.discount, stream.branch("beliefs"),
                     problem.setting.team);
  return Rcpp::List::create(_["states"] = wrap_matrix(plant->states.values()),
                            _["losses"] = wrap_matrix(vectors.losses),
                            _["actions"] = vectors.actions);
}

}  // namespace
}  // namespace policies

OpenModel::OpenModel(const Rcpp::List& list)
    : request(list),
      code(requested_model(list)),
      schedule(policies::checked_schedule(list, code), policies::as_slots(field(list, "slots")),
               is_set(list, "started"), policies::values_of<double>(list, "earlier_inputs")),
      size(count(field(list, "n"), 1)) {}

std::unique_ptr<Stage> OpenModel::row_stage(const char* name) const {
  auto stage = as_code(field(request, name))->load(code.parameters, *code.kernels);
  const StageShape shape = stage->shape();
  check_shape(shape, code.columns, schedule.schedule().rows.width, std::max(shape.outputs, 1));
  return stage;
}

BoundProblem::BoundProblem(const Rcpp::List& request, Team& team)
    : open(field(request, "model")),
      model(open.code),
      costs(open.row_stage("costs")),
      problem{{model, open.schedule.schedule(), open.size, model.kernels(), team},
              open.schedule,
              *costs} {
  problem.horizon = count(field(request, "horizon"), 1);
  problem.discount = Rcpp::as<double>(field(request, "discount"));
  problem.risk = Rcpp::as<double>(field(request, "risk"));
  problem.delays = policies::values_of<int>(request, "delays");
  const Matrix bounds = policies::as_matrix(field(request, "bounds"), 2, problem.inputs());
  for (int j = 0; j < problem.inputs(); ++j) {
    ensure(bounds(0, j) <= bounds(1, j), "the bounds are out of order");
    problem.bounds.push_back({bounds(0, j), bounds(1, j)});
  }
  ensure(costs->shape().outputs == kFirstMargin + problem.constraints() &&
             open.schedule.observed() <= model.columns && open.schedule.times() > 0,
         "the plan does not match the model");
  ensure(problem.risk > 0 && problem.risk < 1, "the risk is no probability");
  for (const int delay : problem.delays) ensure(delay >= 0, "a delay is negative");

  if (Rf_isNull(field(request, "nominal"))) return;
  const Rcpp::List stages(field(request, "nominal"));
  nominal.emplace(
      problem,
      NominalCode{as_code(field(stages, "step")), as_code(field(stages, "costs")),
                  count(field(stages, "depth"), 1), is_set(stages, "is_linear_quadratic")});
}

BoundPolicy::BoundPolicy(const Rcpp::List& request, int columns, int inputs, Team& team) {
  const auto kind = Rcpp::as<std::string>(field(request, "kind"));
  if (kind == "function") {
    const int shown = count(field(request, "own_columns"));
    ensure(shown <= columns, "no such column");
    policy_ = std::make_unique<policies::CallbackPolicy>(field(request, "callback"), shown, inputs);
  } else if (kind == "mode" || kind == "mean") {
    const auto deadband = Rcpp::as<double>(field(request, "deadband"));
    policy_ = std::make_unique<FollowingPolicy>(
        policies::as_targets(request, inputs, columns, false), kind == "mode", deadband);
  } else {
    const BoundProblem& planning = planning_.emplace(request, team);
    ensure(planning.problem.inputs() == inputs && planning.model.carried <= columns,
           "the plan does not match the filter");
    policy_ = make_planner(kind, request);
  }
}

std::unique_ptr<Policy> BoundPolicy::make_planner(const std::string& kind,
                                                  const Rcpp::List& request) {
  if (!planning_) throw Malformed("the policy has no model");
  const ControlProblem& problem = planning_->problem;
  if (kind == "actions") return policies::make_action_policy(request, problem);
  if (kind == "sampling") {
    score_ = planning_->open.row_stage("score");
    auto targets = policies::as_targets(request, problem.inputs(), planning_->model.carried, true);
    return std::make_unique<SamplingPlanner>(problem, *score_, std::move(targets));
  }
  if (!planning_->nominal) throw Malformed("no such kind of policy");
  Nominal& plant = *planning_->nominal;
  const Regulator regulator = policies::as_regulator(field(request, "regulator"), plant);
  if (kind == "regulator") return std::make_unique<RegulatorPolicy>(plant, regulator);
  return std::make_unique<GradientPlanner>(plant, regulator, is_set(request, "ends_in_regulator"));
}

Rcpp::List design_policy(const Rcpp::List& request, FilterEstimate& estimate, Stream stream,
                         Team& team) {
  BoundProblem planning(request, team);
  if (!planning.nominal)
    return policies::design_alpha_vectors(request, planning.problem, estimate, stream);
  Nominal& plant = *planning.nominal;
  const Regulator regulator = design_regulator(plant, 0, plant.state_before(0, estimate));
  return policies::wrap_regulator(regulator, plant);
}

}  // namespace reckon::bind
