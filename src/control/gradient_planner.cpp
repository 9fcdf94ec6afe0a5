#include "control/gradient_planner.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace reckon {
namespace {

constexpr double kPlanTolerance = 1e-4;
// A warm plan of a nonlinear plant is improved at each decision, so each needs few iterations.
constexpr int kWarmIterations = 4;
constexpr int kColdIterations = 60;
// Inputs this large show that the loss has no least value.
constexpr double kRunawayInput = 1e7;

constexpr int kRandomPlans = 48;
constexpr int kColdExplorations = 4;
// A random plan holds its inputs for up to this share of the horizon at a time.
constexpr double kLongestHold = 0.5;

constexpr int kSpreadScenarios = 256;
// The scenarios run this many rows with no feedback, after which the plan's value stands in.
constexpr int kSpreadRows = 3;
constexpr int kMostCorrections = 4;
// A difference is wide enough to change the cost by this share of its sd over the scenarios.
constexpr double kDifferenceInSds = 0.05;
// In those differences.
constexpr double kLongestCorrection = 8;
constexpr double kNegligibleCorrection = 0.02;

}  // namespace

GradientPlanner::GradientPlanner(Nominal& plant, const Regulator& designed, bool ends_in_regulator)
    : plant_(plant),
      problem_(plant.problem()),
      regulators_(plant, designed),
      ends_in_regulator_(ends_in_regulator),
      ilqr_(plant) {
  if (problem_.constraints() > 0) {
    constraints_.emplace(plant, ilqr_);
  } else if (!plant.is_linear_quadratic()) {
    scenarios_.emplace(problem_, kSpreadScenarios);
  }
}

// For each row: the state before it, its inputs and its gain.
std::vector<double> GradientPlanner::memory() const {
  std::vector<double> values;
  for (Index row = 0; row < plan_.inputs.rows(); ++row) {
    const Matrix& gain = plan_.feedback[row].gain;
    values.insert(values.end(), &plan_.states(row, 0), &plan_.states(row, 0) + plant_.size());
    values.insert(values.end(), &plan_.inputs(row, 0), &plan_.inputs(row, 0) + plant_.inputs());
    values.insert(values.end(), gain.data(), gain.data() + gain.size());
  }
  return values;
}

void GradientPlanner::remember(const std::vector<double>& memory) {
  const Index size = plant_.size();
  const Index inputs = plant_.inputs();
  const Index width = size + inputs + size * inputs;
  const auto length = static_cast<Index>(memory.size());
  const Index rows = length % width == 0 ? length / width : 0;
  const Eigen::Map<const Matrix> saved(memory.data(), rows, width);
  plan_.states = saved.leftCols(size);
  plan_.inputs = saved.middleCols(size, inputs);
  plan_.feedback.resize(rows);
  for (Index row = 0; row < rows; ++row) {
    const double* gain = saved.data() + row * width + size + inputs;
    plan_.feedback[row].gain = Eigen::Map<const Matrix>(gain, inputs, size);
  }
}

bool GradientPlanner::decide(FilterEstimate& estimate, int time, Stream stream, double* inputs) {
  time_ = time;
  const Regulator& regulator = regulators_.at(time + problem_.rows_from(time) - 1);
  regulator_ = regulator.solved() ? &regulator : nullptr;
  ilqr_.begin(time, plant_.state_before(time, estimate), ends_in_regulator_ ? regulator_ : nullptr);

  const bool is_warm = start_from_last_plan();
  if (!is_warm) start_afresh();
  const bool is_convex = plant_.is_linear_quadratic();
  // A warm plan already keeps to any constraints, which it would lose here.
  if (plan_.cost < kInf && !(is_warm && constraints_)) {
    ilqr_.improve(plan_, is_warm && !is_convex ? kWarmIterations : kColdIterations, kPlanTolerance);
  }
  if (!is_convex && !is_warm) {
    for (int i = 0; i < kColdExplorations; ++i) explore(stream.branch(i), kColdIterations);
  } else if (!is_convex && !constraints_ && is_at_bounds()) {
    explore(stream, kWarmIterations);
  }
  if (!(plan_.cost < kInf)) throw Breakdown("loss", "loss");

  const bool feasible =
      !constraints_ || constraints_->impose(plan_, estimate.cloud(), time, stream);
  const bool still_falls = !constraints_ && plan_.inputs.cwiseAbs().maxCoeff() > kRunawayInput &&
                           -ilqr_.backward_pass(plan_) > kPlanTolerance * plan_.size;
  if (still_falls || plan_.cost == -kInf) throw Breakdown("loss", "unbounded");
  Vector first = plan_.inputs.row(0);
  if (scenarios_) correct_for_spread(first, estimate.cloud(), stream);
  std::copy_n(first.data(), first.size(), inputs);
  return feasible;
}

// Where there is no plan, the regulator acts. Without one, the inputs are held.
void GradientPlanner::extend(Columns states, Columns inputs, int lanes) const {
  if (regulator_ != nullptr) return regulator_->act(plant_, states, inputs, lanes);
  for (int j = 0; j < plant_.inputs(); ++j) {
    const double* latest = states[plant_.carried() + j];
    const Range bounds = problem_.bounds[j];
    for (int lane = 0; lane < lanes; ++lane) {
      inputs[j][lane] = std::clamp(latest[lane], bounds.lower, bounds.upper);
    }
  }
}

// The last plan's feedback keeps an unstable plant near it.
bool GradientPlanner::start_from_last_plan() {
  std::swap(plan_, last_plan_);
  plan_.cost = kInf;
  const Index planned_rows = last_plan_.inputs.rows() - 1;
  if (planned_rows < 0) return false;
  const auto shifted = [&](int row, Columns states, Columns inputs) {
    if (row < planned_rows) return ilqr_.follow(last_plan_, row + 1, nullptr, states, inputs, 1);
    extend(states, inputs, 1);
  };
  return ilqr_.try_lanes(1, shifted, plan_);
}

void GradientPlanner::start_afresh() {
  const auto unplanned = [&](int /*row*/, Columns states, Columns inputs) {
    extend(states, inputs, 1);
  };
  ilqr_.try_lanes(1, unplanned, plan_);
}

bool GradientPlanner::is_at_bounds() const {
  for (int j = 0; j < plant_.inputs(); ++j) {
    const auto inputs = plan_.inputs.col(j).array();
    const Range bounds = problem_.bounds[j];
    if ((inputs <= bounds.lower || inputs >= bounds.upper).any()) return true;
  }
  return false;
}

// Each random plan switches its inputs now and then, often to a bound, and hands over to the
// regulator at a random row. The best is improved, and kept if it then beats the plan.
void GradientPlanner::explore(Stream stream, int iterations) {
  const int rows = ilqr_.rows();
  const Stream own = stream.branch("explore");
  std::uint64_t draws = 0;
  const auto uniform = [&] { return own.uniform(draws++); };
  const auto random_input = [&](Range bounds, double latest) {
    const double score = 4 * uniform() - 2;
    const double width = bounds.upper - bounds.lower;
    const double input = width < kInf ? bounds.lower + width * (score + 1) / 2 : latest + score;
    return std::clamp(input, bounds.lower, bounds.upper);
  };
  Vector handovers(kRandomPlans);
  for (int lane = 0; lane < kRandomPlans; ++lane) handovers[lane] = (rows + 1) * uniform();
  Vector switches = Vector::Zero(kRandomPlans);

  const auto random_plans = [&](int row, Columns states, Columns inputs) {
    extend(states, inputs, kRandomPlans);
    for (int lane = 0; lane < kRandomPlans; ++lane) {
      if (row >= handovers[lane]) continue;
      const bool switches_now = row >= switches[lane];
      if (switches_now) switches[lane] = row + kLongestHold * rows * uniform();
      for (int j = 0; j < plant_.inputs(); ++j) {
        const double latest = states[plant_.carried() + j][lane];
        inputs[j][lane] = switches_now ? random_input(problem_.bounds[j], latest) : latest;
      }
    }
  };
  Plan rival;
  if (!ilqr_.try_lanes(kRandomPlans, random_plans, rival)) return;
  ilqr_.improve(rival, iterations, kPlanTolerance);
  if (rival.cost < plan_.cost) plan_ = std::move(rival);
}

// The mean cost over the scenarios, when the later inputs answer the first by the plan's feedback.
// It leaves each scenario's cost in the scenarios.
double GradientPlanner::expected_cost(const Vector& first) {
  const int rows = std::min(kSpreadRows, ilqr_.rows());
  Matrix inputs(rows, plant_.inputs());
  Vector state = plan_.states.row(0);
  inputs.row(0) = first;
  for (int row = 0; row < rows; ++row) {
    if (row > 0) ilqr_.follow(plan_, row, nullptr, {state.data(), 1}, {&inputs(row, 0), 1}, 1);
    state = plant_.next(time_ + row, state, inputs.row(row));
  }
  double* costs = scenarios_->run(inputs.data());

  const Table states(kSpreadScenarios, plant_.size());
  as_points(states.view(), kSpreadScenarios, plant_.size()).rowwise() = state.transpose();
  copy_columns(scenarios_->simulator().particles(), states.view(), plant_.carried(),
               kSpreadScenarios);
  const double weight = std::pow(problem_.discount, rows);
  if (rows < ilqr_.rows()) {
    const Expansion& value = ilqr_.row(rows).value;
    add_value(plant_, value, plan_.states.row(rows), weight, states.view(), kSpreadScenarios,
              costs);
  } else if (ends_in_regulator_ && regulator_ != nullptr) {
    add_value(plant_, regulator_->value, regulator_->state, weight, states.view(), kSpreadScenarios,
              costs);
  }
  return std::accumulate(costs, costs + kSpreadScenarios, 0.0) / kSpreadScenarios;
}

// Fits a parabola along each input in turn. A cost that is not a number compares as no better.
void GradientPlanner::correct_for_spread(Vector& first, Cloud& cloud, Stream stream) {
  ilqr_.backward_pass(plan_);
  scenarios_->draw(cloud, time_, std::min(kSpreadRows, ilqr_.rows()), 0, stream.branch("spread"));
  double least = expected_cost(first);
  const Eigen::Map<const Vector> costs(scenarios_->losses(), kSpreadScenarios);
  const double sd = std::sqrt((costs.array() - least).square().mean());
  if (!(sd > 0 && sd < kInf)) return;

  for (int round = 0; round < kMostCorrections; ++round) {
    double longest = 0;
    for (int j = 0; j < plant_.inputs(); ++j) {
      const Range bounds = problem_.bounds[j];
      const auto cost_at = [&](double input) {
        Vector trial = first;
        trial[j] = input;
        return input == first[j] ? least : expected_cost(trial);
      };
      const double wanted = std::sqrt(2 * kDifferenceInSds * sd / ilqr_.row(0).input_hessian(j, j));
      const double width = std::min(wanted, (bounds.upper - bounds.lower) / 4);
      const double centre = std::clamp(first[j], bounds.lower + width, bounds.upper - width);
      const double above = cost_at(centre + width);
      const double below = cost_at(centre - width);
      const double curvature = above + below - 2 * cost_at(centre);
      if (!(curvature > 0 && curvature < kInf)) continue;
      const double step =
          std::clamp((below - above) / (2 * curvature), -kLongestCorrection, kLongestCorrection);
      const double input = std::clamp(centre + step * width, bounds.lower, bounds.upper);
      const double cost = cost_at(input);
      if (!(cost < least)) continue;
      longest = std::max(longest, std::abs(input - first[j]) / width);
      least = cost;
      first[j] = input;
    }
    // One round is enough unless it went beyond its parabola's points, or inputs interact.
    if (longest < (plant_.inputs() == 1 ? 1 : kNegligibleCorrection)) return;
  }
}

}  // namespace reckon
