#include "control/sampling_planner.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace reckon {
namespace {

constexpr int kScenarios = OpenLoop::kScenarios;
// These lengths are in scales. The first step is the spacing of the design in one dimension.
constexpr double kSearchRadius = 2.2;
constexpr double kFirstCompassStep = 2 * kSearchRadius / OpenLoop::kStartsPerInput;
constexpr double kConstraintResolution = 1e-3;
// The value of a reading is too noisy to repay a finer search.
constexpr int kHalvingsWithReadings = 2;
constexpr int kHalvingsWithout = 4;
constexpr int kMostDoublings = 16;
constexpr int kMostCompassRounds = 100;

}  // namespace

SamplingPlanner::SamplingPlanner(const ControlProblem& problem, Stage& score,
                                 std::vector<FollowedState> targets)
    : problem_(problem),
      score_(score),
      inputs_(problem.inputs()),
      open_loop_(problem, std::move(targets)),
      slopes_(kScenarios, inputs_ * OpenLoop::kMostMoves),
      scores_(kScenarios, score.shape().outputs),
      weights_(kScenarios, 3) {
  if (problem.constraints() > 0) risk_.emplace(problem);
}

bool SamplingPlanner::decide(FilterEstimate& estimate, int time, Stream stream, double* inputs) {
  time_ = time;
  open_loop_.solve(estimate.cloud(), time, stream, inputs);
  if (open_loop_.moves() > 1) prepare_information_value();
  Vector first = search_first();
  if (risk_) risk_->draw(estimate.cloud(), time, stream);
  const bool feasible = !risk_ || meet_constraints(first);
  std::copy_n(first.data(), inputs_, inputs);
  return feasible;
}

void SamplingPlanner::prepare_information_value() {
  const Vector& plan = open_loop_.plan;
  const Index later = plan.size() - inputs_;
  later_.set_hessian(open_loop_.hessian.bottomRightCorner(later, later));
  later_gradient_.resize(later);
  for (Index i = 0; i < later; ++i) {
    const Index own = inputs_ + i;
    const double scale = open_loop_.scales[own];
    const double centre =
        std::clamp(plan[own], open_loop_.lower[own] + scale, open_loop_.upper[own] - scale);
    Eigen::Map<Vector> slopes(slopes_[i], kScenarios);
    slopes.setZero();
    for (const double sign : {1.0, -1.0}) {
      Vector trial = plan;
      trial[own] = centre + sign * scale;
      // Mirroring cancels the later noise, which no reading can reveal.
      for (const bool mirrored : {false, true}) {
        slopes += sign / 4 * open_loop_.losses(trial, mirrored);
      }
    }
    if (!slopes.allFinite()) slopes.setZero();
    const double offset = plan[own] == centre ? 0 : (plan[own] - centre) / scale;
    later_gradient_[i] = slopes.mean() + open_loop_.hessian(own, own) * offset;
    slopes.array() -= slopes.mean();
  }
}

// What the next reading is expected to save. The scenarios must just have been run on the plan.
double SamplingPlanner::information_value(const Vector& plan) {
  const Kernels& kernels = problem_.setting.kernels;
  OpenSchedule& schedule = problem_.schedule;
  const Scenarios& scenarios = open_loop_.scenarios();
  const Index later = plan.size() - inputs_;
  const Vector units = open_loop_.units().tail(later);
  const Vector lower = (open_loop_.lower - plan).tail(later).cwiseQuotient(units);
  const Vector upper = (open_loop_.upper - plan).tail(later).cwiseQuotient(units);
  double* log_weights = weights_[0];
  double* weights = weights_[1];
  double* running = weights_[2];

  std::vector<double> reading(schedule.observed());
  Vector gradient = later_gradient_;
  Vector step;
  const double uninformed = later_.minimise(gradient, lower, upper, step);
  double total = 0;
  for (int k = Scenarios::kGroupSize / 2; k < kScenarios; k += Scenarios::kGroupSize) {
    for (int j = 0; j < schedule.observed(); ++j) reading[j] = scenarios.readings()[j][k];
    schedule.set_data(time_, reading.data());
    score_.prepare(schedule.row(time_), {});
    score_.run(0, {0, kScenarios}, scenarios.unobserved(), scores_.view());
    const double largest = kernels.add_log_weights(scores_[0], nullptr, 0, log_weights, kScenarios);
    if (!std::isfinite(largest)) continue;
    const double mass =
        kernels.exponentiate(log_weights, largest, weights, running, kScenarios).sum;
    for (Index i = 0; i < later; ++i) {
      const double shift = kernels.moments(slopes_[i], weights, 0, running, kScenarios).sum / mass;
      gradient[i] = later_gradient_[i] + shift;
    }
    total += uninformed - later_.minimise(gradient, lower, upper, step);
  }
  return total * Scenarios::kGroupSize / kScenarios;
}

double SamplingPlanner::expected_loss(const Vector& first) {
  problem_.setting.team.tick();
  if (open_loop_.moves() == 1) return open_loop_.loss(first);

  // The later moves answer a change in the first.
  Vector plan = open_loop_.plan;
  const Index later = plan.size() - inputs_;
  const Vector units = open_loop_.units();
  const Vector change = (first - plan.head(inputs_)).cwiseQuotient(units.head(inputs_));
  const Vector gradient = open_loop_.hessian.bottomLeftCorner(later, inputs_).lazyProduct(change);
  const Vector lower = (open_loop_.lower - plan).cwiseQuotient(units).tail(later);
  const Vector upper = (open_loop_.upper - plan).cwiseQuotient(units).tail(later);
  Vector step;
  later_.minimise(gradient, lower, upper, step);
  plan.head(inputs_) = first;
  plan.tail(later) += step.cwiseProduct(open_loop_.scales.tail(later));

  const double loss = open_loop_.loss(plan);
  return loss < kInf ? loss - information_value(plan) : kInf;
}

Vector SamplingPlanner::clamp_first(const Vector& first) const {
  return first.cwiseMax(open_loop_.lower.head(inputs_)).cwiseMin(open_loop_.upper.head(inputs_));
}

// Over a design about the open-loop plan, and then by ever shorter steps along each input.
Vector SamplingPlanner::search_first() {
  const Vector centre = open_loop_.plan.head(inputs_);
  const Vector scales = open_loop_.scales.head(inputs_);
  Vector best = centre;
  double least = expected_loss(best);
  const auto improves = [&](const Vector& wanted) {
    const Vector first = clamp_first(wanted);
    if (first == best) return false;
    const double loss = expected_loss(first);
    if (!(loss < least)) return false;
    least = loss;
    best = first;
    return true;
  };

  const int starts = OpenLoop::kStartsPerInput * inputs_;
  for (int i = 0; i < starts; ++i) {
    Vector point = open_loop_.design_point(i);
    if (inputs_ == 1) point[0] = (i + 0.5) / starts;
    const Vector offset = kSearchRadius * (2 * point.array() - 1);
    improves(centre + offset.cwiseProduct(scales));
  }
  const int most_halvings = open_loop_.moves() > 1 ? kHalvingsWithReadings : kHalvingsWithout;
  for (int halvings = inputs_ == 1 ? 1 : 0; halvings <= most_halvings; ++halvings) {
    const double length = std::ldexp(kFirstCompassStep, -halvings);
    for (int j = 0; j < inputs_; ++j) {
      const Vector step = Vector::Unit(inputs_, j) * length * scales[j];
      if (!improves(best + step)) improves(best - step);
    }
  }
  return best;
}

// A compass search that lowers the violation first, and then the loss.
bool SamplingPlanner::meet_constraints(Vector& first) {
  double violation = risk_->violation(first.data());
  if (violation == 0) return true;
  double least = expected_loss(first);
  const auto improves = [&](const Vector& wanted) {
    const Vector trial = clamp_first(wanted);
    const double trial_violation = risk_->violation(trial.data());
    if (trial == first || trial_violation > violation) return false;
    const double loss = expected_loss(trial);
    if (trial_violation == violation && !(loss < least)) return false;
    violation = trial_violation;
    least = loss;
    first = trial;
    return true;
  };

  const auto moves_by = [&](double length) {
    bool moved = false;
    for (int j = 0; j < inputs_; ++j) {
      const Vector step = Vector::Unit(inputs_, j) * length * open_loop_.scales[j];
      moved |= improves(first + step) || improves(first - step);
    }
    return moved;
  };

  // Far from a constraint that is only true or false, the violation is flat.
  double length = 1;
  for (int doublings = 0; doublings < kMostDoublings && violation > 0; ++doublings) {
    length = std::ldexp(1.0, doublings);
    moves_by(length);
  }
  for (int round = 0; round < kMostCompassRounds && length > kConstraintResolution; ++round) {
    if (!moves_by(length)) length /= 2;
  }
  return violation == 0;
}

}  // namespace reckon
