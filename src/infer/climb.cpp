#include "infer/climb.h"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <tuple>
#include <utility>

#include "core/constants.h"
#include "core/transforms.h"
#include "infer/mixture.h"
#include "infer/statistics.h"

namespace reckon {
namespace {

// A probe should lower the log density by the greatest of: a constant, a multiple of the noise, and
// a share of the log density itself, which keeps it clear of rounding.
constexpr double kLeastProbeDrop = 0.05;
constexpr double kProbeDropPerNoise = 2.5;
constexpr double kProbeDropShare = 1e-6;
constexpr int kNoiseRepeats = 3;

// How far an axis may be rescaled at once. Within the second range the log density is near enough
// to a quadratic for an update of the axes, and within the third the axes have settled.
constexpr Range kAxisFactors{1.0 / 30, 4};
constexpr Range kQuadraticCurvatures{1.0 / 16, 30};
constexpr Range kSettledCurvatures{0.25, 4};
// The curvatures that are assumed where one probe is impossible, and where both are.
constexpr double kCurvatureAtWall = 4;
constexpr double kCurvatureBetweenWalls = 100;
// A change in the gradient is used only if it is this many times its noise.
constexpr double kClearSignal = 3;

constexpr double kStepMultiples[] = {1.0 / 64, 1.0 / 8, 0.4, 1, 2.5, 10};
constexpr int kStepCount = static_cast<int>(std::size(kStepMultiples));

// A climb ends after so many iterations that gain next to nothing, or twice as many if its axes
// have not settled.
constexpr double kIdleGain = 0.03;
constexpr int kIdleIterations = 3;
constexpr int kMostIterations = 300;
// In the neck of a funnel the density rises and the mass falls. A climb that has lost this much log
// mass makes no progress, and ends where it had the most.
constexpr double kLostLogMass = 3;
// Climbs that come within so many standard deviations of each other are on the same hill.
constexpr double kMergingDistance = 1;

StudentT normal_approximation(const Climb& climb) {
  return student_t_with(climb.point, cross_products(climb.axes.transpose()));
}

class Climber {
 public:
  Climber(Climb start, bool noisy)
      : climb(std::move(start)), repeats_(noisy ? kNoiseRepeats : 0), heaviest_(climb) {}

  // Both ways along each axis, and then the point itself if it is noisy.
  PointSet probes() {
    const double rounding = kProbeDropShare * std::abs(climb.log_density);
    reach_ = std::sqrt(2 * std::max({kLeastProbeDrop, kProbeDropPerNoise * climb.noise, rounding}));
    PointSet points = climb.point.transpose().replicate(2 * size() + repeats_, 1);
    points.topRows(size()) += reach_ * climb.axes.transpose();
    points.middleRows(size(), size()) -= reach_ * climb.axes.transpose();
    return points;
  }

  void read_probes(const PointSet& points, const Vector& logs) {
    if (repeats_ > 0) read_repeats(logs.tail(repeats_));
    Index highest = 0;
    probe_log_density_ = logs.head(2 * size()).maxCoeff(&highest);
    probe_ = points.row(highest);
    Vector gradient(size());
    Vector curvatures(size());
    for (Index j = 0; j < size(); ++j) {
      std::tie(gradient[j], curvatures[j]) = differences(logs[j], logs[size() + j]);
    }
    weigh_mass(curvatures);
    judge_progress(curvatures);
    turn_axes(std::move(gradient), curvatures);
  }

  // Along the Newton direction.
  PointSet trials() const {
    const Vector step = climb.axes.lazyProduct(direction_);
    PointSet points(kStepCount, size());
    for (int i = 0; i < kStepCount; ++i) points.row(i) = climb.point + kStepMultiples[i] * step;
    return points;
  }

  void read_trials(const PointSet& points, const Vector& logs) {
    Index highest = 0;
    const double reached = logs.maxCoeff(&highest);
    last_step_.resize(0);
    if (std::max(reached, probe_log_density_) <= climb.log_density) return;
    if (reached >= probe_log_density_) {
      climb.point = points.row(highest);
      climb.log_density = reached;
      last_step_ = kStepMultiples[highest] * direction_;
    } else {
      climb.point = probe_;
      climb.log_density = probe_log_density_;
    }
  }

  const Climb& end() const { return has_lost_mass_ ? heaviest_ : climb; }

  Climb climb;
  bool finished = false;
  bool settled = false;

 private:
  Index size() const { return climb.point.size(); }

  // The log density that won the last step was lucky, so these replace it.
  void read_repeats(const Vector& logs) {
    const int possible = count_possible(logs);
    if (possible == 0) return;
    const auto is_possible = logs.array() > -kInf;
    climb.log_density = is_possible.select(logs, 0).sum() / possible;
    if (possible == 1) return;
    const double squares = is_possible.select(logs.array() - climb.log_density, 0).square().sum();
    const double spread = std::sqrt(squares / (possible - 1));
    climb.noise = climb.noise > 0 ? (climb.noise + spread) / 2 : spread;
  }

  // The slope and the size of the curvature along an axis, from the probes at its two ends.
  std::pair<double, double> differences(double ahead, double behind) const {
    const double centre = climb.log_density;
    if (ahead == -kInf && behind == -kInf) return {0, kCurvatureBetweenWalls};
    if (ahead == -kInf) return {-std::max(behind - centre, 0.0) / reach_, kCurvatureAtWall};
    if (behind == -kInf) return {std::max(ahead - centre, 0.0) / reach_, kCurvatureAtWall};
    const double drop = std::abs((centre - ahead) + (centre - behind));
    return {(ahead - behind) / (2 * reach_), drop / (reach_ * reach_)};
  }

  static bool all_within(const Vector& curvatures, Range range) {
    return range.holds(curvatures.minCoeff()) && range.holds(curvatures.maxCoeff());
  }

  // Until the axes are conjugate this understates the mass.
  void weigh_mass(const Vector& curvatures) {
    Climb here = climb;
    const Vector factors = curvatures.cwiseMax(kSettledCurvatures.lower).cwiseSqrt().cwiseInverse();
    here.axes = climb.axes * factors.asDiagonal();
    const double log_mass = here.log_mass();
    has_lost_mass_ = log_mass < greatest_log_mass_ - kLostLogMass - kClearSignal * climb.noise;
    if (log_mass <= greatest_log_mass_) return;
    greatest_log_mass_ = log_mass;
    heaviest_ = std::move(here);
  }

  void judge_progress(const Vector& curvatures) {
    const bool gained = !has_lost_mass_ && climb.log_density > best_ + kIdleGain + climb.noise / 2;
    idle_ = gained ? 0 : idle_ + 1;
    if (gained) best_ = climb.log_density;
    settled = all_within(curvatures, kSettledCurvatures);
    finished = idle_ >= (settled ? kIdleIterations : 2 * kIdleIterations);
  }

  // Scales the axes to a curvature of 1, makes them conjugate to the last step, and finds the next
  // direction. The gradient and the steps are all in the axes' own coordinates.
  void turn_axes(Vector gradient, const Vector& curvatures) {
    Vector factors(size());
    for (Index j = 0; j < size(); ++j) {
      // Noise alone would make a settled axis wander.
      const double power = repeats_ > 0 && kSettledCurvatures.holds(curvatures[j]) ? -0.25 : -0.5;
      factors[j] =
          std::clamp(std::pow(curvatures[j], power), kAxisFactors.lower, kAxisFactors.upper);
    }
    climb.axes = climb.axes * factors.asDiagonal();
    gradient.array() *= factors.array();
    if (last_step_.size() > 0 && all_within(curvatures, kQuadraticCurvatures)) {
      const Vector fall = last_gradient_.cwiseProduct(factors) - gradient;
      update_by_bfgs(last_step_.cwiseQuotient(factors), fall, gradient);
    }
    const Vector remaining = curvatures.cwiseProduct(factors.cwiseAbs2()).cwiseMax(1);
    direction_ = gradient.cwiseQuotient(remaining);
    last_gradient_ = std::move(gradient);
  }

  // `fall` is by how much the gradient fell over the step.
  void update_by_bfgs(const Vector& step, const Vector& fall, Vector& gradient) {
    const double bend = step.dot(fall);
    const double fall_noise = std::sqrt(static_cast<double>(size())) * climb.noise / reach_;
    const bool is_clear = step.norm() > kClearSignal * fall_noise;
    if (!is_clear || !(bend > 1e-3 * step.norm() * fall.norm())) return;
    const Vector turn = fall / bend - step / std::sqrt(bend * step.squaredNorm());
    const Vector moved = climb.axes.lazyProduct(step);
    climb.axes -= moved.lazyProduct(turn.transpose());
    gradient -= turn * step.dot(gradient);
  }

  int repeats_;
  Climb heaviest_;  // the place so far with the most mass about it
  double greatest_log_mass_ = -kInf;
  bool has_lost_mass_ = false;
  double best_ = -kInf;
  int idle_ = 0;
  double reach_ = 0;  // of the probes, in lengths of an axis
  Vector probe_;      // the highest of them
  double probe_log_density_ = -kInf;
  Vector direction_;
  Vector last_step_;  // empty if it was not along the direction
  Vector last_gradient_;
};

// Evaluates the points that each climber asks for, all at once, and tells each its own.
template <class Ask, class Tell>
void evaluate_for_each(CountedDensity& density, const std::vector<Climber*>& climbers, Ask ask,
                       Tell tell) {
  std::vector<PointSet> asked;
  asked.reserve(climbers.size());
  for (Climber* climber : climbers) asked.push_back((climber->*ask)());
  const Index each = asked[0].rows();
  const auto count = static_cast<Index>(asked.size());
  PointSet points(each * count, asked[0].cols());
  for (Index i = 0; i < count; ++i) points.middleRows(i * each, each) = asked[i];
  const Vector logs = density(points);
  for (Index i = 0; i < count; ++i) (climbers[i]->*tell)(asked[i], logs.segment(i * each, each));
}

// Sorts the climbers from the highest, and drops each that is next to a higher, settled one.
void merge_neighbours(std::vector<Climber>& climbers) {
  std::stable_sort(climbers.begin(), climbers.end(), [](const Climber& a, const Climber& b) {
    return a.climb.log_density > b.climb.log_density;
  });
  for (auto higher = climbers.begin(); higher + 1 < climbers.end(); ++higher) {
    if (!higher->settled) continue;
    const StudentT hill = normal_approximation(higher->climb);
    const auto is_near = [&](const Climber& lower) {
      return whitened(hill, lower.climb.point.transpose()).norm() < kMergingDistance;
    };
    climbers.erase(std::remove_if(higher + 1, climbers.end(), is_near), climbers.end());
  }
}

}  // namespace

Vector CountedDensity::operator()(const PointSet& points) {
  const int count = point_count(points);
  evaluations_ += count;
  const Vector logs = target_.evaluate(points, generator_.streams(count), target_.times()).total();
  if (report_) report_(evaluations_);
  return (logs.array() > -kInf).select(logs, -kInf);
}

double Climb::log_mass() const {
  return log_density + normal_approximation(*this).root.diagonal().array().log().sum();
}

double evaluations_per_climb(int dimension) {
  const double iterations = 12 + dimension;
  return iterations * (2 * dimension + kNoiseRepeats + kStepCount);
}

std::vector<Climb> climb_together(CountedDensity& density, const std::vector<Climb>& starts,
                                  double limit) {
  std::vector<Climber> climbers;
  climbers.reserve(starts.size());
  for (const Climb& start : starts) climbers.emplace_back(start, density.noisy());
  const auto unfinished = [&] {
    std::vector<Climber*> active;
    for (Climber& climber : climbers) {
      if (!climber.finished) active.push_back(&climber);
    }
    return active;
  };
  merge_neighbours(climbers);
  for (int i = 0; i < kMostIterations && density.evaluations() < limit; ++i) {
    if (unfinished().empty()) break;
    evaluate_for_each(density, unfinished(), &Climber::probes, &Climber::read_probes);
    if (!unfinished().empty()) {
      evaluate_for_each(density, unfinished(), &Climber::trials, &Climber::read_trials);
    }
    merge_neighbours(climbers);
  }
  std::vector<Climb> ends;
  ends.reserve(climbers.size());
  for (const Climber& climber : climbers) ends.push_back(climber.end());
  std::stable_sort(ends.begin(), ends.end(),
                   [](const Climb& a, const Climb& b) { return a.log_mass() > b.log_mass(); });
  return ends;
}

}  // namespace reckon
