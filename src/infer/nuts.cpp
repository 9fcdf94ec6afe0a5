#include "infer/nuts.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "core/constants.h"

namespace reckon {
namespace {

// Stan's limits: on the doublings of a trajectory, and on the rise in energy along it.
constexpr int kMostDoublings = 10;
constexpr double kDivergentEnergy = 1000;

// The momentum and the force are on the scale on which the mass matrix is the identity.
struct PhasePoint {
  Vector point;
  Vector momentum;
  Vector force;
  double log_density = 0;

  double energy() const { return momentum.squaredNorm() / 2 - log_density; }
};

// Successive points of a trajectory, in the order in which they were made.
struct Segment {
  Vector first_momentum;
  Vector last_momentum;
  Vector momentum_sum;
  double log_weight;
  Vector draw;  // one of its points, by their weights
  double draw_log_density;
};

double log_add(double a, double b) {
  return std::max(a, b) + std::log1p(std::exp(-std::abs(a - b)));
}

bool turns(const Vector& sum, const Vector& one_end, const Vector& other_end) {
  return sum.dot(one_end) <= 0 || sum.dot(other_end) <= 0;
}

// Each half is also tried with the nearest point of the other, which catches a whole orbit.
bool turns(const Segment& earlier, const Segment& later) {
  const Vector& start = earlier.first_momentum;
  const Vector& end = later.last_momentum;
  return turns(earlier.momentum_sum + later.momentum_sum, start, end) ||
         turns(earlier.momentum_sum + later.first_momentum, start, later.first_momentum) ||
         turns(later.momentum_sum + earlier.last_momentum, earlier.last_momentum, end);
}

class Trajectory {
 public:
  Trajectory(Target& target, const Matrix& root, Generator& generator)
      : target_(target), root_(root), generator_(generator), gradient_(target.size()) {}

  NutsTransition run(const Vector& point, double step_size) {
    PhasePoint start{point, generator_.normals(target_.size(), 1), {}};
    if (!evaluate(start)) return {point, start.log_density};
    first_energy_ = start.energy();
    Segment whole = segment_of(start);
    PhasePoint ends[] = {start, start};  // backward and forward
    bool runs_forward = true;
    for (int depth = 0; depth < kMostDoublings; ++depth) {
      const bool forward = generator_.uniform() < 0.5;
      if (forward != runs_forward) std::swap(whole.first_momentum, whole.last_momentum);
      runs_forward = forward;
      std::optional<Segment> added =
          extend(ends[forward ? 1 : 0], forward ? step_size : -step_size, depth);
      if (!added) break;
      const bool has_turned = turns(whole, *added);
      // The newer half is favoured, which moves further and is still reversible.
      const double log_chance = added->log_weight - whole.log_weight;
      join(whole, std::move(*added), log_chance);
      if (has_turned) break;
    }
    const double acceptance = leapfrogs_ > 0 ? acceptance_sum_ / leapfrogs_ : 0;
    return {std::move(whole.draw), whole.draw_log_density, acceptance, divergent_, illegal_};
  }

 private:
  // Gives whether the log density and the force are finite.
  bool evaluate(PhasePoint& at) {
    at.log_density = target_.log_density_and_gradient(at.point, {}, gradient_);
    if (!std::isfinite(at.log_density)) return false;
    at.force = root_.transpose().lazyProduct(gradient_);
    return at.force.allFinite();
  }

  Segment segment_of(const PhasePoint& at) const {
    const double log_weight = first_energy_ - at.energy();
    return {at.momentum, at.momentum, at.momentum, log_weight, at.point, at.log_density};
  }

  // A bound of the legal values ends a trajectory, but says nothing against the step size.
  std::optional<Segment> leapfrog(PhasePoint& at, double step) {
    at.momentum += step / 2 * at.force;
    at.point += step * root_.lazyProduct(at.momentum);
    if (!evaluate(at)) {
      illegal_ = std::isnan(at.log_density);
      return std::nullopt;
    }
    at.momentum += step / 2 * at.force;
    const double rise = at.energy() - first_energy_;
    ++leapfrogs_;
    divergent_ = !(rise < kDivergentEnergy);
    if (divergent_) return std::nullopt;
    acceptance_sum_ += std::exp(-std::max(rise, 0.0));
    return segment_of(at);
  }

  // Takes 2^depth steps on from `end`. Gives nothing if they fail, or turn among themselves.
  std::optional<Segment> extend(PhasePoint& end, double step, int depth) {
    if (depth == 0) return leapfrog(end, step);
    std::optional<Segment> earlier = extend(end, step, depth - 1);
    if (!earlier) return std::nullopt;
    std::optional<Segment> later = extend(end, step, depth - 1);
    if (!later || turns(*earlier, *later)) return std::nullopt;
    const double log_chance = later->log_weight - log_add(earlier->log_weight, later->log_weight);
    join(*earlier, std::move(*later), log_chance);
    return earlier;
  }

  // `log_chance` is that of taking the later segment's draw.
  void join(Segment& earlier, Segment later, double log_chance) {
    if (std::log(generator_.uniform()) < log_chance) {
      earlier.draw = std::move(later.draw);
      earlier.draw_log_density = later.draw_log_density;
    }
    earlier.last_momentum = std::move(later.last_momentum);
    earlier.momentum_sum += later.momentum_sum;
    earlier.log_weight = log_add(earlier.log_weight, later.log_weight);
  }

  Target& target_;
  const Matrix& root_;
  Generator& generator_;
  Vector gradient_;
  double first_energy_ = 0;
  double acceptance_sum_ = 0;
  int leapfrogs_ = 0;
  bool divergent_ = false;
  bool illegal_ = false;
};

}  // namespace

NutsTransition nuts_transition(Target& target, const Vector& point, const Matrix& root,
                               double step_size, Generator& generator) {
  return Trajectory(target, root, generator).run(point, step_size);
}

double first_leapfrog_step(int dimension) { return std::pow(dimension, -0.25); }

}  // namespace reckon
