#include "control/open_loop.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace reckon {
namespace {

constexpr int kFewScenarios = 32;
constexpr int kSmallestPool = 1024;
constexpr int kLargestPool = 8192;
// A scale is at most this share of the bounds, so that differences fit within them.
constexpr double kWidestScale = 0.25;
// Where the scenarios hardly differ, a scale is set by this share of their loss.
constexpr double kLeastRelativeSpread = 0.01;
constexpr double kScaleFactor = 3;
constexpr int kMostRescalings = 30;
constexpr double kLeastUnit = 1e-300;

constexpr int kMostNewtonSteps = 12;
constexpr double kShrinkage = 4;
// These lengths are in scales.
constexpr double kLongestStep = 1e6;
constexpr double kShortestStep = 0.01;
constexpr double kRunawayStep = 1e4;
// A step whose gain is within this share of the predicted one was on a true quadratic.
constexpr double kQuadraticFit = 1e-3;
// Of the curvature in the first input. The search of the first inputs that follows is coarser.
constexpr double kNegligibleGain = 2e-3;

}  // namespace

OpenLoop::OpenLoop(const ControlProblem& problem, std::vector<FollowedState> targets)
    : problem_(problem),
      targets_(std::move(targets)),
      inputs_(problem.inputs()),
      pool_(problem, std::clamp(problem.setting.size, kSmallestPool, kLargestPool)),
      many_(problem, kScenarios),
      few_(problem, kFewScenarios) {
  for (int j = 0; j < inputs_; ++j) axes_.emplace_back(j);
  for (const FollowedState& target : targets_) key_ = std::max(key_, target.column);
}

const double* OpenLoop::by_row(const Vector& moves) {
  rows_.clear();
  const double* move = moves.data();
  for (const int length : lengths_) {
    for (int row = 0; row < length; ++row) rows_.insert(rows_.end(), move, move + inputs_);
    move += inputs_;
  }
  return rows_.data();
}

Eigen::Map<const Vector> OpenLoop::losses(const Vector& moves, bool mirrored) {
  return {scenarios().run(by_row(moves), mirrored), scenarios().size()};
}

Vector OpenLoop::design_point(int index) const {
  Vector point(inputs_);
  for (int j = 0; j < inputs_; ++j) {
    point[j] = SobolAxis::scramble(axes_[j].digits(index), stream_.branch("starts").branch(j).key);
  }
  return point;
}

Vector OpenLoop::units() const { return scales.cwiseMax(kLeastUnit); }

void OpenLoop::solve(Cloud& cloud, int time, Stream stream, const double* last_inputs) {
  const int rows = problem_.rows_from(time);
  stream_ = stream;
  lengths_ = move_lengths(rows, kMostMoves);
  lower.resize(static_cast<Index>(inputs_) * moves());
  upper.resize(lower.size());
  for (Index i = 0; i < lower.size(); ++i) {
    lower[i] = problem_.bounds[i % inputs_].lower;
    upper[i] = problem_.bounds[i % inputs_].upper;
  }
  const Vector last = Eigen::Map<const Vector>(last_inputs, inputs_);
  plan = held(last);
  pool_.draw(cloud, time, 1, key_, stream);
  pool_.run(plan.data());
  const Vector on_target = aim_at_targets(last);
  if (moves() > 1) many_.subsample(pool_, key_, rows);
  if (plan.size() > 2) few_.subsample(pool_, key_, rows);
  choose_start(on_target);

  for (int j = 0; j < inputs_; ++j) {
    if (!(scales[j] > 0 && scales[j] < kInf)) scales[j] = find_scale(j);
    scales[j] = std::min(scales[j], kWidestScale * (upper[j] - lower[j]));
  }
  scales = scales.replicate(moves(), 1).eval();
  improve();
}

// Puts each input that has a target at that target's forecast, whose spread becomes its scale.
Vector OpenLoop::aim_at_targets(Vector first) {
  Weights equal(pool_.size(), problem_.setting.kernels);
  equal.tabulate();
  scales = Vector::Zero(inputs_);
  for (int j = 0; j < inputs_; ++j) {
    const FollowedState target = targets_[j];
    if (target.column < 0) continue;
    const double* values = pool_.unobserved()[target.column];
    const Location location = Location(values, target.angle, equal).robust(values, equal);
    if (std::isfinite(location.mean)) first[j] = location.mean;
    scales[j] = location.sd;
  }
  return first;
}

// The best of some plans that hold the inputs: as they were, on target, or anywhere in bounds.
void OpenLoop::choose_start(const Vector& on_target) {
  double least = loss(plan);
  const double target_loss = loss(held(on_target));
  if (target_loss <= least) {
    least = target_loss;
    plan = held(on_target);
  }
  const Vector widths = (upper - lower).head(inputs_);
  const auto is_bounded = widths.array().isFinite();
  const int starts = is_bounded.any() ? kStartsPerInput * inputs_ : 0;
  for (int i = 0; i < starts; ++i) {
    const Vector point = lower.head(inputs_) + design_point(i).cwiseProduct(widths);
    const Vector trial = held(is_bounded.select(point, on_target));
    const double trial_loss = loss(trial);
    if (trial_loss >= least) continue;
    least = trial_loss;
    plan = trial;
  }
  if (least == kInf) throw Breakdown("loss", "loss");
}

// A change in an input that moves a scenario's loss by about as much as the scenarios differ.
double OpenLoop::find_scale(int input) {
  const Vector base = losses(plan);
  const double mean_deviation = (base.array() - base.mean()).abs().mean();
  const double spread = std::max(mean_deviation, kLeastRelativeSpread * std::abs(base.mean()));
  const double widest = kWidestScale * (upper[input] - lower[input]);
  const double usual = std::min(std::max(std::abs(plan[input]), 1.0), widest);
  if (!(spread > 0)) return usual;

  double scale = usual;
  int direction = 0;
  for (int round = 0; round < kMostRescalings; ++round) {
    double change = 0;
    for (const double sign : {-1.0, 1.0}) {
      Vector trial = plan;
      trial[input] += sign * scale;
      if (moves() > 1) trial[inputs_ + input] += sign * scale;
      change += (losses(clamped(trial)) - base).cwiseAbs().mean() / 2;
    }
    if (change >= spread / 2 && change <= 2 * spread) return scale;
    const int wanted = change < spread / 2 ? 1 : -1;
    if (wanted == -direction || (wanted > 0 && scale >= widest)) return scale;
    direction = wanted;
    scale = std::min(scale * std::pow(kScaleFactor, direction), widest);
  }
  return usual;
}

// Sets the Hessian and gives the gradient, by differences as wide as the scales. Those are exact
// for a quadratic and see past any roughness. Near a bound they are taken a little way in from it.
Vector OpenLoop::differentiate() {
  const Index size = plan.size();
  const Vector centre = plan.cwiseMax(lower + scales).cwiseMin(upper - scales);
  const auto shifted = [&](Vector moves, Index i, double sign) {
    moves[i] += sign * scales[i];
    return moves;
  };
  const bool mixes_on_few = size > 2;
  const auto mixed_loss = [&](const Vector& moves) {
    return mixes_on_few ? few_.mean_loss(by_row(moves)) : loss(moves);
  };
  const double middle = loss(centre);
  const double mixed_middle = mixes_on_few ? mixed_loss(centre) : middle;
  Vector gradient(size);
  Vector mixed_above(size);
  hessian.resize(size, size);
  for (Index i = 0; i < size; ++i) {
    const Vector raised = shifted(centre, i, 1);
    const double above = loss(raised);
    const double below = loss(shifted(centre, i, -1));
    gradient[i] = (above - below) / 2;
    hessian(i, i) = above + below - 2 * middle;
    mixed_above[i] = mixes_on_few ? mixed_loss(raised) : above;
    for (Index j = 0; j < i; ++j) {
      const double both = mixed_loss(shifted(raised, j, 1));
      hessian(i, j) = hessian(j, i) = both - mixed_above[i] - mixed_above[j] + mixed_middle;
    }
  }
  const Vector offset = (plan - centre).cwiseQuotient(units());
  return gradient + hessian.lazyProduct(offset);
}

void OpenLoop::improve() {
  double least = loss(plan);
  BoxQuadratic quadratic;
  Vector step;
  for (int round = 1; round <= kMostNewtonSteps; ++round) {
    problem_.setting.team.tick();
    const Vector gradient = differentiate();
    if (!std::isfinite(gradient.sum() + hessian.sum())) {
      scales /= kShrinkage;
      hessian.setZero();
      continue;
    }
    quadratic.set_hessian(hessian);
    const Vector below = (lower - plan).cwiseQuotient(units());
    const Vector above = (upper - plan).cwiseQuotient(units());
    const double predicted = quadratic.minimise(gradient, below, above, step);
    const double longest = step.cwiseAbs().maxCoeff();

    const double before = least;
    double length = std::min(1.0, kLongestStep / longest);
    while (least == before && length * longest > kShortestStep) {
      const Vector trial = clamped(plan + length * step.cwiseProduct(scales));
      const double trial_loss = loss(trial);
      if (trial_loss < least) {
        least = trial_loss;
        plan = trial;
      }
      length /= kShrinkage;
    }
    const bool runs_away = round == kMostNewtonSteps && longest > kRunawayStep;
    if (least == -kInf || runs_away) throw Breakdown("loss", "unbounded");
    const double misfit = std::abs(least - before - predicted);
    if (misfit < kQuadraticFit * std::min(-predicted, hessian(0, 0))) return;
    if (before - least <= kNegligibleGain * std::max(hessian(0, 0), 0.0)) return;
  }
}

}  // namespace reckon
