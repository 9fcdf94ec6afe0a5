#include "control/ilqr.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace reckon {
namespace {

// The line search tries all its lengths at once, each this share of the last.
constexpr int kStepLengths = kGroup;
constexpr double kStepRatio = 0.5;
// A step whose gain is this near to the expected one was on a true quadratic.
constexpr double kExactStep = 1e-6;

int row_width(const Nominal& plant) {
  return plant.size() + plant.inputs() + plant.problem().constraints();
}

}  // namespace

void Ilqr::begin(int time, const Vector& state, const Regulator* terminal) {
  time_ = time;
  rows_ = plant_.problem().rows_from(time);
  start_ = state;
  terminal_ = terminal;
  by_row_.resize(rows_);
  lagrangian = {};
}

void Ilqr::follow(const Plan& plan, int row, const double* lengths, Columns states, Columns inputs,
                  int lanes) const {
  const Feedback& feedback = plan.feedback[row];
  for (int j = 0; j < plant_.inputs(); ++j) {
    double* input = inputs[j];
    for (int lane = 0; lane < lanes; ++lane) {
      const double step = lengths != nullptr ? lengths[lane] * feedback.feedforward[j] : 0;
      input[lane] = plan.inputs(row, j) + step;
    }
    for (int i = 0; i < plant_.size(); ++i) {
      const double gain = feedback.gain(j, i);
      if (gain == 0) continue;
      const double* state = states[i];
      const double planned = plan.states(row, i);
      // An angle is almost always within half a turn of the plan, and wrapping is slow.
      const double widest = plant_.angles[i] ? kPi : kInf;
      for (int lane = 0; lane < lanes; ++lane) {
        const double change = state[lane] - planned;
        input[lane] += gain * (std::abs(change) > widest ? wrap_angle(change) : change);
      }
    }
    const Range bounds = plant_.problem().bounds[j];
    for (int lane = 0; lane < lanes; ++lane) {
      input[lane] = std::clamp(input[lane], bounds.lower, bounds.upper);
    }
  }
}

bool Ilqr::try_lanes(int lanes, const Controller& controller, Plan& plan) {
  const ControlProblem& problem = plant_.problem();
  const int size = plant_.size();
  if (lanes > lanes_ || rows_ > row_capacity_) {
    lanes_ = std::max(lanes, lanes_);
    row_capacity_ = std::max(rows_, row_capacity_);
    paths_ = Table(lanes_, (row_capacity_ + 1) * row_width(plant_));
  }
  totals_.assign(lanes, 0.0);
  sizes_.assign(lanes, 0.0);
  Columns states = paths_.view();
  for (int i = 0; i < size; ++i) std::fill_n(states[i], lanes, start_[i]);

  double weight = 1;
  for (int row = 0; row < rows_; ++row) {
    const Columns inputs = states.after(size);
    const Columns next = states.after(row_width(plant_));
    controller(row, states, inputs);
    copy_columns(states, next, size, lanes);
    plant_.advance(time_ + row, next, inputs, lanes);
    const Columns costs = plant_.costs(time_ + row, next, lanes);
    const Columns margins = costs.after(kFirstMargin);
    copy_columns(margins, inputs.after(plant_.inputs()), problem.constraints(), lanes);
    const bool is_last = row == rows_ - 1;
    for (int lane = 0; lane < lanes; ++lane) {
      const double terminal = is_last ? problem.discount * costs[kTerminalLoss][lane] : 0;
      const double loss = weight * (costs[kLoss][lane] + terminal);
      totals_[lane] += loss;
      sizes_[lane] += std::abs(loss);
    }
    if (!lagrangian.is_empty()) add_penalties(row, margins, lanes, totals_.data());
    weight *= problem.discount;
    states = next;
  }
  if (terminal_ != nullptr) {
    add_value(plant_, terminal_->value, terminal_->state, weight, states, lanes, totals_.data());
  }

  int best = -1;
  for (int lane = 0; lane < lanes; ++lane) {
    if (totals_[lane] < (best < 0 ? plan.cost : totals_[best])) best = lane;
  }
  if (best >= 0) keep_lane(best, plan);
  return best >= 0;
}

void Ilqr::keep_lane(int lane, Plan& plan) const {
  plan.states.resize(rows_ + 1, plant_.size());
  plan.inputs.resize(rows_, plant_.inputs());
  plan.margins.resize(rows_, plant_.problem().constraints());
  int column = 0;
  for (int row = 0; row <= rows_; ++row) {
    for (Matrix* part : {&plan.states, &plan.inputs, &plan.margins}) {
      if (row == part->rows()) break;
      for (Index j = 0; j < part->cols(); ++j) (*part)(row, j) = paths_[column++][lane];
    }
  }
  plan.cost = totals_[lane];
  plan.size = sizes_[lane];
}

void Ilqr::reprice(Plan& plan) {
  const auto as_planned = [&](int row, Columns /*states*/, Columns inputs) {
    for (int j = 0; j < plant_.inputs(); ++j) inputs[j][0] = plan.inputs(row, j);
  };
  plan.cost = kInf;
  try_lanes(1, as_planned, plan);
}

void Ilqr::add_penalties(int row, Columns margins, int lanes, double* totals) const {
  for (int c = 0; c < plant_.problem().constraints(); ++c) {
    const double penalty = lagrangian.penalties(row, c);
    if (penalty == 0) continue;
    const double shift = lagrangian.tightening(row, c) + lagrangian.multipliers(row, c) / penalty;
    for (int lane = 0; lane < lanes; ++lane) {
      const double excess = margins[c][lane] + shift;
      if (!(excess <= 0)) totals[lane] += penalty * excess * excess / 2;
    }
  }
}

// `weight` is the row's discount, in whose units the arrival is.
void Ilqr::add_penalties(int row, const CostExpansion& cost, double weight,
                         Expansion& arrival) const {
  for (int c = 0; c < plant_.problem().constraints(); ++c) {
    const double penalty = lagrangian.penalties(row, c);
    const double margin = cost.margins[c] + lagrangian.tightening(row, c);
    const double force = lagrangian.multipliers(row, c) + penalty * margin;
    if (penalty == 0 || force <= 0) continue;
    const auto slopes = cost.margin_slopes.row(c);
    arrival.gradient += force / weight * slopes.transpose();
    arrival.hessian += penalty / weight * slopes.transpose().lazyProduct(slopes);
  }
}

double Ilqr::backward_pass(Plan& plan, bool bounded) {
  const ControlProblem& problem = plant_.problem();
  const int size = plant_.size();
  Expansion last{Vector::Zero(size), Matrix::Zero(size, size)};
  if (terminal_ != nullptr) {
    const Vector change = plant_.difference(plan.states.row(rows_), terminal_->state);
    last = terminal_->value;
    last.gradient += last.hessian.lazyProduct(change);
  }
  plan.feedback.resize(rows_);
  Vector lower = Vector::Constant(plant_.inputs(), -kInf);
  Vector upper = -lower;
  Expansion arrival;
  double expected = 0;
  for (int row = rows_ - 1; row >= 0; --row) {
    Row& own = by_row_[row];
    const bool is_last = row == rows_ - 1;
    plant_.linearise(time_ + row, &plan.states(row, 0), &plan.inputs(row, 0), own.slopes);
    plant_.expand(time_ + row, &plan.states(row + 1, 0), is_last ? problem.discount : 0, own.cost);
    make_convex(own.cost.hessian);

    const Expansion& later = is_last ? last : by_row_[row + 1].value;
    arrival.gradient = own.cost.gradient + problem.discount * later.gradient;
    arrival.hessian = own.cost.hessian + problem.discount * later.hessian;
    if (!lagrangian.is_empty())
      add_penalties(row, own.cost, std::pow(problem.discount, row), arrival);
    for (int j = 0; bounded && j < plant_.inputs(); ++j) {
      lower[j] = problem.bounds[j].lower - plan.inputs(row, j);
      upper[j] = problem.bounds[j].upper - plan.inputs(row, j);
    }
    expected *= problem.discount;
    expected += riccati_.take(own.slopes, arrival, lower, upper, plan.feedback[row], own.value);
    own.input_hessian = riccati_.input_hessian();
  }
  return expected;
}

void Ilqr::improve(Plan& plan, int most_iterations, double tolerance) {
  std::array<double, kStepLengths> lengths{1};
  for (int lane = 1; lane < kStepLengths; ++lane) lengths[lane] = kStepRatio * lengths[lane - 1];
  const auto line_search = [&](int row, Columns states, Columns inputs) {
    follow(plan, row, lengths.data(), states, inputs, kStepLengths);
  };
  const auto is_free = [](Range range) { return range.lower == -kInf && range.upper == kInf; };
  const std::vector<Range>& bounds = plant_.problem().bounds;
  const bool is_quadratic = plant_.is_linear_quadratic() && lagrangian.is_empty() &&
                            std::all_of(bounds.begin(), bounds.end(), is_free);

  for (int iteration = 0; iteration < most_iterations; ++iteration) {
    plant_.problem().setting.team.tick();
    const double expected = backward_pass(plan);
    const double before = plan.cost;
    if (!try_lanes(kStepLengths, line_search, plan)) return;
    const bool was_exact = std::abs(plan.cost - before - expected) <= -kExactStep * expected;
    if (-expected <= tolerance * plan.size || (is_quadratic && was_exact)) return;
  }
}

}  // namespace reckon
