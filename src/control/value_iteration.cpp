#include "control/value_iteration.h"

#include <algorithm>
#include <cmath>

namespace reckon {
namespace {

// The beliefs are as many as keep one sweep within this many multiplications.
constexpr double kSweepWork = 2e7;
constexpr double kFewestBeliefs = 32;
constexpr double kMostBeliefs = 256;
constexpr int kWalkRows = 20;
constexpr int kWalkRowsPerBelief = 30;
// A walk mostly repeats its action, as it takes several readings in a row to become sure.
constexpr double kActionPersistence = 0.6;
// In total variation.
constexpr double kNearestBeliefs = 0.002;
// Of the spread of the values over the beliefs.
constexpr double kSettledValues = 1e-4;
constexpr double kLeastKnownMass = 0.9;

// The belief after a branch, times that branch's probability.
void take_branch(const FinitePlant::Branch& branch, const Vector& belief, Vector& next) {
  next.setZero(belief.size());
  for (const FinitePlant::Move& move : branch)
    next[move.to] += belief[move.from] * move.probability;
}

// Each state for certain, and then the beliefs on some random walks.
std::vector<Vector> sample_beliefs(const FinitePlant& plant, const Vector& start, Stream stream) {
  const Index size = start.size();
  double branches = 0;
  for (const auto& own : plant.branches) branches += static_cast<double>(own.size());
  const double affordable = std::sqrt(kSweepWork / (branches * static_cast<double>(size)));
  const auto walked = static_cast<Index>(std::clamp(affordable, kFewestBeliefs, kMostBeliefs));

  std::vector<Vector> beliefs{start};
  for (Index state = 0; state < size; ++state) beliefs.emplace_back(Vector::Unit(size, state));
  std::uint64_t draws = 0;
  const auto choices = static_cast<double>(plant.branches.size());
  std::size_t action = 0;
  Vector belief;
  Vector next;
  for (Index row = 0; row < kWalkRowsPerBelief * walked; ++row) {
    if (row % kWalkRows == 0) belief = start;
    if (stream.uniform(draws++) > kActionPersistence) {
      action = static_cast<std::size_t>(stream.uniform(draws++) * choices);
    }
    double left = stream.uniform(draws++);
    for (const FinitePlant::Branch& branch : plant.branches[action]) {
      take_branch(branch, belief, next);
      left -= next.sum();
      if (left <= 0) break;
    }
    if (!(next.sum() > 0)) continue;
    belief = next / next.sum();
    const auto is_near = [&](const Vector& other) {
      return (other - belief).cwiseAbs().sum() / 2 < kNearestBeliefs;
    };
    if (std::none_of(beliefs.begin(), beliefs.end(), is_near)) beliefs.push_back(belief);
    if (static_cast<Index>(beliefs.size()) > size + walked) break;
  }
  return beliefs;
}

// The best plan at a belief that begins with an action and goes on by the `later` plans.
Vector back_up(const FinitePlant& plant, const Matrix& later, const Vector& belief, Index action,
               double discount) {
  Vector alpha = plant.losses.row(action);
  if (later.rows() == 0) return alpha + discount * plant.terminal_losses.row(action).transpose();
  Vector next;
  for (const FinitePlant::Branch& branch : plant.branches[action]) {
    take_branch(branch, belief, next);
    // This belief cannot give that reading, but its neighbours can.
    if (next.isZero(0)) take_branch(branch, Vector::Ones(belief.size()), next);
    Index best = 0;
    later.lazyProduct(next).minCoeff(&best);
    for (const FinitePlant::Move& move : branch) {
      alpha[move.from] += discount * move.probability * later(best, move.to);
    }
  }
  return alpha;
}

class PlanSet {
 public:
  void add(const Vector& alpha, Index action) {
    for (std::size_t i = 0; i < alphas_.size(); ++i) {
      if (actions_[i] == action && alphas_[i] == alpha) return;
    }
    alphas_.push_back(alpha);
    actions_.push_back(static_cast<int>(action));
  }

  AlphaVectors vectors() const {
    AlphaVectors result{Matrix(alphas_.size(), alphas_.front().size()), actions_};
    for (Index i = 0; i < result.losses.rows(); ++i) result.losses.row(i) = alphas_[i];
    return result;
  }

 private:
  std::vector<Vector> alphas_;
  std::vector<int> actions_;
};

}  // namespace

AlphaVectors iterate_values(const FinitePlant& plant, const Vector& start, int rows,
                            bool until_settled, double discount, Stream stream, Team& team) {
  const std::vector<Vector> beliefs = sample_beliefs(plant, start, stream);
  const Index actions = plant.losses.rows();
  Matrix later(0, start.size());
  Vector values = Vector::Zero(static_cast<Index>(beliefs.size()));
  for (int row = 1; row < rows; ++row) {
    const Vector before = values;
    PlanSet best_plans;
    for (Index point = 0; point < values.size(); ++point) {
      team.tick();
      Vector best;
      for (Index action = 0; action < actions; ++action) {
        const Vector alpha = back_up(plant, later, beliefs[point], action, discount);
        const double value = alpha.dot(beliefs[point]);
        if (action > 0 && !(value < values[point])) continue;
        values[point] = value;
        best = alpha;
      }
      best_plans.add(best, 0);
    }
    later = best_plans.vectors().losses;
    const Vector added = values - before;
    const double spread = values.maxCoeff() - values.minCoeff();
    const bool settled = added.maxCoeff() - added.minCoeff() < kSettledValues * spread;
    if (until_settled && settled) break;
  }

  // The first row keeps every action's plans, as a constraint may rule out the best.
  PlanSet first_plans;
  for (const Vector& belief : beliefs) {
    for (Index action = 0; action < actions; ++action) {
      first_plans.add(back_up(plant, later, belief, action, discount), action);
    }
  }
  return first_plans.vectors();
}

Vector AlphaValues::losses(Cloud& cloud, int time, Stream stream) {
  const Vector belief = states_.belief(cloud);
  if (belief.sum() < kLeastKnownMass) return otherwise_->losses(cloud, time, stream);
  Vector least = Vector::Constant(actions_, kInf);
  for (Index plan = 0; plan < vectors_.losses.rows(); ++plan) {
    double& own = least[vectors_.actions[plan]];
    own = std::min(own, vectors_.losses.row(plan).dot(belief));
  }
  return least;
}

}  // namespace reckon
