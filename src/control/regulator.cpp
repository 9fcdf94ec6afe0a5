#include "control/regulator.h"

#include <algorithm>
#include <cmath>

namespace reckon {
namespace {

constexpr double kConvergedGain = 1e-10;
// Slow plants take many Riccati steps, so their number is limited by their work, in
// multiplications.
constexpr double kRiccatiWork = 2e9;
constexpr double kFewestRiccatiSteps = 3e3;
constexpr double kMostRiccatiSteps = 3e5;
constexpr std::size_t kLongestHorizon = 200;
// Constants and random walks among the states have a radius of just 1.
constexpr double kRadiusRounding = 1e-6;
constexpr int kSquarings = 40;

constexpr int kMostRelinearisations = 60;
constexpr double kSettledLinearisation = 1e-7;
// The steady state is that after 2^12 rows, so that a drifting state stays finite.
constexpr int kSteadyStateDoublings = 12;
constexpr int kMostLossSteps = 50;
constexpr int kMostBacktracks = 30;
// Of the largest curvature.
constexpr double kFlatCurvature = 1e-9;

// A time with steps, as the first may have none.
int stepped_time(const OpenSchedule& schedule, int time) {
  const bool has_steps = schedule.interval(time).extent.steps > 0;
  return has_steps ? time : std::min(time + 1, schedule.times() - 1);
}

// By Gelfand's formula.
double spectral_radius(Matrix matrix) {
  double log_radius = 0;
  for (int squarings = 0; squarings < kSquarings; ++squarings) {
    const double norm = matrix.norm();
    if (!(norm > 0)) return norm;
    log_radius += std::ldexp(std::log(norm), -squarings);
    matrix /= norm;
    matrix = matrix.lazyProduct(matrix).eval();
  }
  return std::exp(log_radius);
}

// Newton's method, which here goes downhill from a saddle or a peak too.
Vector least_loss_state(Nominal& plant, int time, Vector state) {
  CostExpansion cost;
  double least = plant.loss(time, state);
  for (int round = 0; round < kMostLossSteps; ++round) {
    plant.expand(time, state.data(), 0, cost);
    if (!cost.hessian.allFinite()) break;
    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(cost.hessian);
    const double flat = kFlatCurvature * solver.eigenvalues().cwiseAbs().maxCoeff();
    Vector step = Vector::Zero(state.size());
    for (Index i = 0; i < state.size(); ++i) {
      const double curvature = solver.eigenvalues()[i];
      const double slope = solver.eigenvectors().col(i).dot(cost.gradient);
      if (curvature > flat) step -= slope / curvature * solver.eigenvectors().col(i);
      if (curvature < -flat) step -= std::copysign(1.0, slope) * solver.eigenvectors().col(i);
    }
    // Where the curvature is slight, the step could cross to another turn of an angle.
    for (Index i = 0; i < state.size(); ++i) {
      if (plant.angles[i] && std::abs(step[i]) > 1) step /= std::abs(step[i]);
    }
    int halvings = 0;
    for (; halvings < kMostBacktracks && !(plant.loss(time, state + step) < least); ++halvings)
      step /= 2;
    if (halvings == kMostBacktracks) break;
    state += step;
    least = plant.loss(time, state);
  }
  return state;
}

// The plant and its loss about one state, in which the latest inputs are held.
class LinearPlant {
 public:
  LinearPlant(Nominal& plant, int time, const Vector& state)
      : discount_(plant.problem().discount),
        state_(state),
        inputs_(state.segment(plant.carried(), plant.inputs())),
        drift_(plant.difference(plant.next(time, state_, inputs_), state_)) {
    plant.linearise(time, state_.data(), inputs_.data(), slopes_);
    plant.expand(time, state_.data(), 0, cost_);
    make_convex(cost_.hessian);
  }

  bool is_finite() const {
    return std::isfinite(drift_.sum() + slopes_.sum() + cost_.gradient.sum() + cost_.hessian.sum());
  }

  bool is_like(const LinearPlant& other) const {
    const auto is_near = [](const Matrix& a, const Matrix& b) {
      return (a - b).norm() <= kSettledLinearisation * a.norm();
    };
    return is_near(slopes_, other.slopes_) && is_near(cost_.hessian, other.cost_.hessian);
  }

  Regulator solve() const {
    Regulator regulator;
    regulator.state = state_;
    std::vector<Matrix> early_gains;
    Feedback feedback;
    const bool converged = iterate(feedback, regulator.value, early_gains);
    regulator.inputs = inputs_ + feedback.feedforward;
    regulator.gain = feedback.gain;

    const double radius = std::sqrt(discount_) * spectral_radius(closed_loop(regulator));
    const bool has_no_effect = regulator.gain.isZero(0) && radius > 1 - kRadiusRounding;
    if (!(radius <= 1 + kRadiusRounding) || has_no_effect) {
      regulator.status = RegulatorStatus::unstable;
    } else if (converged) {
      regulator.status = RegulatorStatus::solved;
      regulator.horizon_errors = gain_errors(early_gains, regulator);
    }
    return regulator;
  }

  // Where the regulator takes this plant.
  Vector steady_state(const Regulator& regulator) const {
    Matrix power = closed_loop(regulator);
    Vector change =
        drift_ + slopes_.rightCols(inputs_.size()).lazyProduct(regulator.inputs - inputs_);
    for (int i = 0; i < kSteadyStateDoublings; ++i) {
      change += power.lazyProduct(change).eval();
      power = power.lazyProduct(power).eval();
    }
    return state_ + change;
  }

 private:
  Matrix closed_loop(const Regulator& regulator) const {
    const auto by_inputs = slopes_.rightCols(inputs_.size());
    return slopes_.leftCols(state_.size()) + by_inputs.lazyProduct(regulator.gain);
  }

  // Value iteration. The value need not converge, as a constant state may cost something for ever,
  // but the feedback does. It can stay at 0 for as many rows as there are states, through a delay.
  bool iterate(Feedback& feedback, Expansion& value, std::vector<Matrix>& early_gains) const {
    const Index size = state_.size();
    const double affordable = kRiccatiWork / std::pow(static_cast<double>(size), 3);
    const auto most_steps =
        static_cast<int>(std::clamp(affordable, kFewestRiccatiSteps, kMostRiccatiSteps));
    const Vector upper = Vector::Constant(inputs_.size(), kInf);
    const Vector lower = -upper;
    value = {Vector::Zero(size), Matrix::Zero(size, size)};
    feedback = {Vector::Zero(inputs_.size()), Matrix::Zero(inputs_.size(), size)};
    RiccatiStep riccati;
    Expansion arrival;
    Feedback last;
    double largest_feedforward = 0;
    Index settled_steps = 0;
    for (int step = 0; step < most_steps && settled_steps <= size; ++step) {
      arrival.hessian = cost_.hessian + discount_ * value.hessian;
      arrival.gradient = cost_.gradient + discount_ * value.gradient;
      arrival.gradient += arrival.hessian.lazyProduct(drift_);
      last = feedback;
      riccati.take(slopes_, arrival, lower, upper, feedback, value);
      if (!std::isfinite(value.hessian.sum() + value.gradient.sum())) return false;
      if (early_gains.size() < kLongestHorizon) early_gains.push_back(feedback.gain);

      largest_feedforward = std::max(largest_feedforward, feedback.feedforward.norm());
      const double gain_change = (feedback.gain - last.gain).norm();
      const double feedforward_change = (feedback.feedforward - last.feedforward).norm();
      const bool settled = gain_change <= kConvergedGain * feedback.gain.norm() &&
                           feedforward_change <= kConvergedGain * largest_feedforward;
      settled_steps = settled ? settled_steps + 1 : 0;
    }
    return settled_steps > size;
  }

  // Each state is measured in the units that cost the same, so that its own do not matter.
  static std::vector<double> gain_errors(const std::vector<Matrix>& gains,
                                         const Regulator& regulator) {
    const Eigen::ArrayXd costs = regulator.value.hessian.diagonal();
    const Vector units = (costs > 0).select(costs.rsqrt(), 0);
    const double whole = (regulator.gain * units.asDiagonal()).norm();
    std::vector<double> errors;
    errors.reserve(gains.size());
    for (const Matrix& gain : gains) {
      const double error = ((gain - regulator.gain) * units.asDiagonal()).norm();
      errors.push_back(whole > 0 ? error / whole : 0);
    }
    return errors;
  }

  double discount_;
  Vector state_;
  Vector inputs_;
  Vector drift_;  // the next state less this one
  Matrix slopes_;
  CostExpansion cost_;
};

// Linearises, and moves to that plant's steady state, until the linearisation stays as it is.
Regulator solve_from(Nominal& plant, int time, const Vector& state) {
  Regulator regulator;
  LinearPlant linear(plant, time, state);
  bool settled = plant.is_linear_quadratic();
  for (int round = 0; round < kMostRelinearisations && linear.is_finite(); ++round) {
    plant.problem().setting.team.tick();
    regulator = linear.solve();
    if (settled || !regulator.solved()) break;
    const LinearPlant next(plant, time, linear.steady_state(regulator));
    settled = next.is_like(linear);
    linear = next;
    regulator.status = RegulatorStatus::no_steady_state;
  }
  regulator.conditions = plant.problem().schedule.conditions(time);
  return regulator;
}

}  // namespace

Regulator design_regulator(Nominal& plant, int time, const Vector& state) {
  time = stepped_time(plant.problem().schedule, time);
  if (plant.is_linear_quadratic()) return solve_from(plant, time, Vector::Zero(state.size()));
  plant.find_angles(time, state);
  return solve_from(plant, time, least_loss_state(plant, time, state));
}

void Regulator::act(const Nominal& plant, Columns states, Columns out, int lanes) const {
  for (int j = 0; j < plant.inputs(); ++j) {
    const Range bounds = plant.problem().bounds[j];
    for (int lane = 0; lane < lanes; ++lane) {
      double input = inputs[j];
      for (int i = 0; i < plant.size(); ++i) {
        if (gain(j, i) != 0) input += gain(j, i) * plant.difference(i, states[i][lane], state[i]);
      }
      out[j][lane] = std::clamp(input, bounds.lower, bounds.upper);
    }
  }
}

void add_value(const Nominal& plant, const Expansion& value, const Vector& about, double weight,
               Columns states, int lanes, double* totals) {
  Vector change(plant.size());
  for (int lane = 0; lane < lanes; ++lane) {
    double sum = 0;
    for (int i = 0; i < plant.size(); ++i) {
      change[i] = plant.difference(i, states[i][lane], about[i]);
      double slope = value.gradient[i] + value.hessian(i, i) * change[i] / 2;
      for (int j = 0; j < i; ++j) slope += value.hessian(i, j) * change[j];
      sum += slope * change[i];
    }
    totals[lane] += weight * sum;
  }
}

ScheduledRegulator::ScheduledRegulator(Nominal& plant, const Regulator& designed)
    : plant_(plant), designed_(designed), latest_(designed) {}

// Each search starts from the design, so that no result depends on what was asked before.
const Regulator& ScheduledRegulator::at(int time) {
  if (!designed_.solved()) return designed_;
  time = stepped_time(plant_.problem().schedule, time);
  const std::vector<double> conditions = plant_.problem().schedule.conditions(time);
  if (conditions == designed_.conditions) return designed_;
  if (conditions != latest_.conditions) latest_ = solve_from(plant_, time, designed_.state);
  return latest_;
}

bool RegulatorPolicy::decide(FilterEstimate& estimate, int time, Stream /*stream*/,
                             double* inputs) {
  const Regulator& regulator = regulator_.at(time);
  if (!regulator.solved()) throw Breakdown("loss", "regulator");
  Vector state = plant_.state_before(time, estimate);
  regulator.act(plant_, {state.data(), 1}, {inputs, 1}, 1);
  return true;
}

}  // namespace reckon
