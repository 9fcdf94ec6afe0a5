#include "infer/modes.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "core/constants.h"
#include "infer/approximation.h"
#include "infer/failure.h"
#include "infer/likelihood_noise.h"
#include "infer/statistics.h"

namespace reckon {
namespace {

// The shares of the survey's evaluations that have been spent, at most, by the end of each part.
constexpr double kTriesShare = 0.05;
constexpr double kClimbsShare = 0.55;
constexpr double kSecondClimbsShare = 0.65;

constexpr double kFewestTries = 24;
constexpr double kMostTries = 400;
constexpr int kTriesIfAllImpossible = 1000;
// Of every four tries, one is drawn in towards the prior's median by a factor of up to this, and
// one is standard normal. Those serve where the prior is vague, or has many variables.
constexpr int kTryKinds = 4;
constexpr double kGreatestShrinkage = 1000;

constexpr double kMostClimbs = 12;
// Every other climb starts from among the best third of the tries.
constexpr int kTriesPerCandidate = 3;
// A climb's first axes are this share of the prior's spread, which counts up to a limit.
constexpr double kFirstAxisShare = 0.2;
constexpr double kWidestPriorSpread = 100;

// Two climbs are on different hills if the log density between them dips by this much, and by more
// than a multiple of its noise.
constexpr double kValleyDepth = 1;
constexpr double kValleyDepthPerNoise = 3;
constexpr int kValleyProbes = 3;
// A mode is dropped if the log of its mass is this far below the greatest.
constexpr double kNegligibleLogMass = 9;

// Hills whose approximations lie within this squared distance, plus the dimension, are ripples on
// one.
constexpr double kOverlapSquares = 12;
constexpr int kJudgingDraws = 300;

constexpr int kSurveyTunings = 3;
constexpr int kSurveyTuningRuns = 20;
// Climbs go on if tuning multiplies the particles by more than this.
constexpr int kGrowthForSecondClimb = 2;

// The gradient is summed along some lines, by the midpoint rule. A line is rough if the sum misses
// the change in the log density by this much, and by this share of its rises and falls.
constexpr int kSmoothnessLines = 12;
constexpr double kLineLength = 2;  // in standard deviations of each variable
constexpr int kPointsPerLine = 12;
constexpr int kRefinement = 6;
constexpr double kRoughMiss = 0.2;
constexpr double kRoughShare = 0.1;
constexpr int kMostRoughLines = 2;

// Noise of this variance costs importance sampling a quarter of its draws.
constexpr double kWantedWeightNoise = 0.3;
constexpr int kTrialDraws = 200;
constexpr int kTrialPoints = 30;
constexpr int kTrialTunings = 5;

struct Tries {
  PointSet points;
  Vector log_densities;
  Vector spreads;  // of the prior
};

Tries scatter(Target& target, int count, const PointSet& guesses, Generator& generator) {
  const int size = target.size();
  PointSet points = target.can_draw() ? target.draw_prior(count, generator.stream())
                                      : generator.normals(count, size);
  Vector spreads = robust_spreads(points).cwiseMin(kWidestPriorSpread);
  spreads = (spreads.array() > 0).select(spreads, 1);
  Eigen::RowVectorXd median(size);
  for (int j = 0; j < size; ++j) median[j] = median_of(points.col(j));
  for (int i = 0; i + 1 < count; i += kTryKinds) {
    const double shrinkage = std::pow(kGreatestShrinkage, -generator.uniform());
    points.row(i) = median + shrinkage * (points.row(i) - median);
    points.row(i + 1) = generator.normals(1, size);
  }
  points.conservativeResize(count + guesses.rows(), size);
  points.bottomRows(guesses.rows()) = guesses;
  return {std::move(points), {}, std::move(spreads)};
}

// The model is called illegal only if it is so wherever the prior allows.
[[noreturn]] void fail_to_start(Target& target, const PointSet& tried, Generator& generator) {
  const PointSet points = tried.topRows(static_cast<Index>(kFewestTries));
  const LogDensities densities =
      target.evaluate(points, generator.streams(point_count(points)), target.times());
  const auto is_allowed = densities.prior.array() > -kInf;
  const auto is_illegal = densities.likelihood.col(0).array().isNaN();
  if (!is_allowed.any() || (is_allowed && !is_illegal).any()) throw SamplerFailure("no_mass");
  Index first = 0;
  while (!is_allowed[first]) ++first;
  const Vector point = points.row(first);
  throw SamplerFailure("illegal", {point.data(), point.data() + point.size()});
}

// The tries that are furthest from any better one, as each is likely to be on a hill of its own
// (Preuss 2010).
std::vector<Climb> choose_starts(const Tries& tries, int wanted) {
  const std::vector<int> order = decreasing_order(tries.log_densities);
  const int possible = count_possible(tries.log_densities);
  const PointSet scaled = tries.points * tries.spreads.cwiseInverse().asDiagonal();
  Vector gaps = Vector::Constant(possible, kInf);
  for (int i = 0; i < possible; ++i) {
    for (int better = 0; better < i; ++better) {
      gaps[i] = std::min(gaps[i], (scaled.row(order[i]) - scaled.row(order[better])).norm());
    }
  }
  const int best_few = std::max(possible / kTriesPerCandidate, std::min(wanted, possible));
  std::vector<int> chosen(std::min(wanted, possible));
  for (std::size_t k = 0; k < chosen.size(); ++k) {
    gaps.head(k % 2 == 0 ? best_few : possible).maxCoeff(&chosen[k]);
    gaps[chosen[k]] = -kInf;
  }
  const Eigen::MatrixXd axes = (kFirstAxisShare * tries.spreads).asDiagonal();
  std::vector<Climb> starts;
  starts.reserve(chosen.size());
  for (const int i : chosen) {
    starts.push_back({tries.points.row(order[i]), tries.log_densities[order[i]], axes});
  }
  return starts;
}

bool has_valley(CountedDensity& density, const Climb& one, const Climb& other) {
  PointSet between(kValleyProbes, one.point.size());
  for (int i = 0; i < kValleyProbes; ++i) {
    const double share = (i + 1.0) / (kValleyProbes + 1);
    between.row(i) = one.point + share * (other.point - one.point);
  }
  const double depth = kValleyDepth + kValleyDepthPerNoise * std::max(one.noise, other.noise);
  return density(between).minCoeff() < std::min(one.log_density, other.log_density) - depth;
}

// The first climb on each hill that has a share of the mass. They come from the heaviest.
std::vector<Climb> distinct_hills(CountedDensity& density, const std::vector<Climb>& climbs) {
  std::vector<Climb> hills{climbs[0]};
  const double least_mass =
      climbs[0].log_mass() - kNegligibleLogMass - kValleyDepthPerNoise * climbs[0].noise;
  for (auto climb = climbs.begin() + 1; climb != climbs.end(); ++climb) {
    const auto is_apart = [&](const Climb& hill) { return has_valley(density, hill, *climb); };
    if (climb->log_mass() > least_mass && std::all_of(hills.begin(), hills.end(), is_apart)) {
      hills.push_back(*climb);
    }
  }
  return hills;
}

int tuned_particles(Target& target, const Vector& point, int particles, Generator& generator) {
  for (int tuning = 0; tuning < kSurveyTunings; ++tuning) {
    const double variance =
        log_likelihood_variance(target, point, target.times(), kSurveyTuningRuns, generator);
    particles = scaled_particles(particles, variance / kWantedLikelihoodVariance);
    target.set_particles(particles);
    if (variance < kParticleFactors.upper) break;
  }
  return particles;
}

bool overlap(const StudentT& one, const StudentT& other) {
  const double squares = std::min(whitened(one, other.mean.transpose()).squaredNorm(),
                                  whitened(other, one.mean.transpose()).squaredNorm());
  return squares < kOverlapSquares + static_cast<double>(one.mean.size());
}

// With the mean, the covariance and the weight of the two together.
StudentT merged(const StudentT& one, const StudentT& other) {
  const double share = other.weight / (one.weight + other.weight);
  const Vector gap = other.mean - one.mean;
  const Matrix covariance = (1 - share) * scale_matrix(one) + share * scale_matrix(other) +
                            share * (1 - share) * gap.lazyProduct(gap.transpose());
  StudentT both = posterior_approximation(one.mean + share * gap, covariance);
  both.weight = one.weight + other.weight;
  return both;
}

Mixture approximate_hills(CountedDensity& density, const std::vector<Climb>& hills,
                          double evaluations, Generator& generator) {
  const auto count = static_cast<Index>(hills.size());
  const double even_share = 1 / static_cast<double>(count);
  Vector log_masses(count);
  for (Index k = 0; k < count; ++k) log_masses[k] = hills[k].log_mass();
  const Vector shares = normalised_weights(log_masses);
  Mixture mixture;
  for (Index k = 0; k < count; ++k) {
    const Matrix covariance = cross_products(hills[k].axes.transpose());
    const StudentT at_mode = posterior_approximation(hills[k].point, covariance);
    StudentT component = regressed(at_mode, density, even_share * evaluations, generator);
    component.weight = shares[k];
    const auto is_near = [&](const StudentT& other) { return overlap(component, other); };
    const auto near = std::find_if(mixture.begin(), mixture.end(), is_near);
    if (near == mixture.end()) {
      mixture.push_back(std::move(component));
    } else {
      *near = merged(*near, component);
    }
  }
  for (StudentT& component : mixture) {
    component.weight = mode_weight(component.weight, mixture.size());
  }
  return mixture;
}

// The change in log density along a line that its gradient does not explain; NaN if that is not
// finite. It is 0 if it is small, or if the line leaves the possible points.
double unexplained_change(Target& target, const Vector& from, const Vector& to, int points) {
  const Vector step = (to - from) / points;
  Vector gradient(from.size());
  const double change = target.log_density(to, {}) - target.log_density(from, {});
  if (!std::isfinite(change)) return 0;
  double explained = 0;
  double variation = 0;
  for (int i = 0; i < points; ++i) {
    const double between = target.log_density_and_gradient(from + (i + 0.5) * step, {}, gradient);
    if (!std::isfinite(between)) return 0;
    explained += gradient.dot(step);
    variation += std::abs(gradient.dot(step));
  }
  if (!std::isfinite(explained)) return kNaN;
  const double miss = change - explained;
  return std::abs(miss) > kRoughMiss + kRoughShare * variation ? miss : 0;
}

// A finer rule explains a sharp bend, but not a step.
bool is_rough(Target& target, const Vector& from, const Vector& to) {
  return unexplained_change(target, from, to, kPointsPerLine) != 0 &&
         unexplained_change(target, from, to, kRefinement * kPointsPerLine) != 0;
}

}  // namespace

ApproximationFit judge_approximation(Target& target, const Mixture& modes, Generator generator) {
  const PointSet drawn = draw_mixture(modes, kJudgingDraws, generator);
  const Vector log_weights =
      CountedDensity(target, generator)(drawn) - mixture_log_density(modes, drawn);
  return {median_of(log_weights), effective_sample_size(log_weights) / kJudgingDraws};
}

bool is_smooth(Target& target, const Mixture& modes, Generator generator) {
  const PointSet starts = draw_mixture(modes, kSmoothnessLines, generator);
  const PointSet steps = kLineLength * draw_normal_steps(modes, kSmoothnessLines, generator);
  int rough = 0;
  for (int line = 0; line < kSmoothnessLines; ++line) {
    if (is_rough(target, starts.row(line), starts.row(line) + steps.row(line))) ++rough;
  }
  return rough <= kMostRoughLines;
}

Survey survey_posterior(Target& target, const SurveySettings& settings, Generator generator) {
  if (target.noisy()) target.set_particles(settings.particles);
  const double budget = settings.evaluations;
  CountedDensity density(target, generator, [&](double done) { settings.report(done / budget); });
  const auto count = static_cast<int>(std::clamp(kTriesShare * budget, kFewestTries, kMostTries));
  Tries tries = scatter(target, count, settings.guesses, generator);
  tries.log_densities = density(tries.points);
  if (count_possible(tries.log_densities) == 0) {
    tries = scatter(target, kTriesIfAllImpossible, settings.guesses, generator);
    tries.log_densities = CountedDensity(target, generator)(tries.points);
  }
  if (count_possible(tries.log_densities) == 0) fail_to_start(target, tries.points, generator);

  const double affordable = kClimbsShare * budget / evaluations_per_climb(target.size());
  const auto climbs = static_cast<int>(std::clamp(affordable, 1.0, kMostClimbs));
  std::vector<Climb> hills = choose_starts(tries, climbs);
  hills = distinct_hills(density, climb_together(density, hills, kClimbsShare * budget));

  int particles = settings.particles;
  if (target.noisy() && settings.tunes_particles) {
    particles = tuned_particles(target, hills[0].point, particles, generator);
  }
  if (particles > kGrowthForSecondClimb * settings.particles) {
    hills = distinct_hills(density, climb_together(density, hills, kSecondClimbsShare * budget));
  }
  const double left = budget - density.evaluations();
  return {approximate_hills(density, hills, left, generator), particles};
}

CorrectionTrial try_correction(Target& approximate, Target& exact, const Survey& survey,
                               bool tunes_particles, Generator generator) {
  const PointSet drawn = draw_mixture(survey.modes, kTrialDraws, generator);
  const Vector logs = CountedDensity(approximate, generator)(drawn);
  if (count_possible(logs) == 0) return {survey.particles, kInf, kInf};
  const Vector log_weights = logs - mixture_log_density(survey.modes, drawn);
  const std::vector<int> rows =
      generator.resample(flattened(log_weights, kTrialPoints / 2.0), kTrialPoints);
  const PointSet points = select_rows(drawn, rows);
  const Vector approximations = select_rows(logs, rows);

  CountedDensity exact_density(exact, generator);
  CorrectionTrial trial{survey.particles, kInf, kInf};
  for (int tuning = 1;; ++tuning) {
    exact.set_particles(trial.particles);
    const Vector first = exact_density(points) - approximations;
    const Vector second = exact_density(points) - approximations;
    const Vector means = (first + second) / 2;
    if (means.allFinite()) {
      trial.noise_variance = (first - second).squaredNorm() / (2 * kTrialPoints);
      const double spread = (means.array() - means.mean()).square().sum() / (kTrialPoints - 1);
      trial.variance = std::max(spread - trial.noise_variance / 2, 0.0);
    }
    const double excess = trial.noise_variance / kWantedWeightNoise;
    if (!tunes_particles || tuning == kTrialTunings || excess < 1) return trial;
    const int more = scaled_particles(trial.particles, excess);
    if (more <= trial.particles) return trial;
    trial.particles = more;
  }
}

}  // namespace reckon
