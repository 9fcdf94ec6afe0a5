#include "infer/gibbs.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>

#include "infer/failure.h"
#include "infer/statistics.h"

namespace reckon {
namespace {

constexpr int kSliceTuningWindows = 4;
constexpr int kFewestTuningSweeps = 4;
constexpr int kIterationsPerSweep = 4;
constexpr double kLeastFirstWidth = 1e-3;
// A slice through a normal density is about 3 standard deviations wide on average.
constexpr double kWidthPerSd = 3;
// A window in which a chain stuck must not leave it with no width.
constexpr double kMostNarrowing = 100;

constexpr int kMostStepsOut = 32;
constexpr int kMostShrinks = 200;

// One slice step of every chain along one variable. The chains try their points together, and those
// that are done wait for the rest.
class SliceStep {
 public:
  SliceStep(Target& target, Population& chains, Index variable, double width, Stream stream)
      : target_(target),
        chains_(chains),
        variable_(variable),
        width_(width),
        stream_(stream),
        trials_(chains.points),
        levels_(chains.densities.total()),
        lower_(chains.points.col(variable)),
        tries_left_(chains.count()) {
    for (int i = 0; i < chains.count(); ++i) {
      levels_[i] += std::log(uniform());
      lower_[i] -= width * uniform();
    }
    upper_ = lower_.array() + width;
  }

  void take() {
    Eigen::ArrayXi steps_down(chains_.count());
    for (int i = 0; i < chains_.count(); ++i) {
      steps_down[i] = static_cast<int>(kMostStepsOut * uniform());
    }
    tries_left_ = steps_down;
    step_out(lower_, -width_);
    tries_left_ = kMostStepsOut - 1 - steps_down;
    step_out(upper_, width_);
    tries_left_.setConstant(kMostShrinks);
    while (any_tries_left()) try_within();
  }

 private:
  double uniform() { return stream_.uniform(uniforms_taken_++); }
  bool any_tries_left() const { return (tries_left_ > 0).any(); }
  // Only for the chains that have tries left, as an R function pays for each point.
  LogDensities evaluate_trials() {
    std::vector<int> trying;
    for (int i = 0; i < chains_.count(); ++i) {
      if (tries_left_[i] > 0) trying.push_back(i);
    }
    const LogDensities own = evaluate_exactly(target_, select_rows(trials_, trying));
    LogDensities all{Vector(chains_.count()), Eigen::MatrixXd(chains_.count(), 1)};
    Index row = 0;
    for (const int i : trying) {
      all.prior[i] = own.prior[row];
      all.likelihood(i, 0) = own.likelihood(row++, 0);
    }
    return all;
  }

  bool in_slice(const LogDensities& densities, int i) const {
    return densities.prior[i] + densities.likelihood(i, 0) > levels_[i];
  }

  void step_out(Vector& ends, double step) {
    while (any_tries_left()) {
      trials_.col(variable_) = ends;
      const LogDensities densities = evaluate_trials();
      for (int i = 0; i < chains_.count(); ++i) {
        if (tries_left_[i] > 0 && in_slice(densities, i)) {
          ends[i] += step;
          --tries_left_[i];
        } else {
          tries_left_[i] = 0;
        }
      }
    }
  }

  // A point outside the slice becomes an end of the interval.
  void try_within() {
    for (int i = 0; i < chains_.count(); ++i) {
      trials_(i, variable_) = lower_[i] + uniform() * (upper_[i] - lower_[i]);
    }
    const LogDensities densities = evaluate_trials();
    for (int i = 0; i < chains_.count(); ++i) {
      if (tries_left_[i] == 0) continue;
      const double trial = trials_(i, variable_);
      double& present = chains_.points(i, variable_);
      if (in_slice(densities, i)) {
        present = trial;
        chains_.densities.prior[i] = densities.prior[i];
        chains_.densities.likelihood(i, 0) = densities.likelihood(i, 0);
        tries_left_[i] = 0;
      } else {
        Vector& ends = trial < present ? lower_ : upper_;
        ends[i] = trial;
        --tries_left_[i];
      }
    }
  }

  Target& target_;
  Population& chains_;
  Index variable_;
  double width_;
  Stream stream_;
  std::uint64_t uniforms_taken_ = 0;
  PointSet trials_;
  Vector levels_;  // a slice holds the points whose log density is above its level
  Vector lower_;
  Vector upper_;
  Eigen::ArrayXi tries_left_;
};

std::vector<int> gibbs_windows(const GibbsSettings& settings) {
  std::vector<int> lengths(kSliceTuningWindows, settings.tuning_sweeps);
  if (settings.kept_sweeps > 0) lengths.push_back(settings.kept_sweeps);
  return lengths;
}

}  // namespace

void slice_sweep(Target& target, Population& chains, const Vector& widths, Stream stream) {
  for (int variable = 0; variable < target.size(); ++variable) {
    const double width = widths[variable];
    if (width > 0) SliceStep(target, chains, variable, width, stream.branch(variable)).take();
  }
}

int gibbs_tuning_sweeps(int warmup) {
  return std::max(warmup / kIterationsPerSweep / kSliceTuningWindows, kFewestTuningSweeps);
}

GibbsSampler::GibbsSampler(Target& target, GibbsSettings settings, Stream stream)
    : target_(target),
      settings_(std::move(settings)),
      windows_(gibbs_windows(settings_)),
      stream_(stream) {
  const PointMap* conditionals = settings_.conditionals;
  ensure(settings_.widest.size() == target.size() &&
             (conditionals == nullptr || conditionals->outputs() == target.size()),
         "the conditionals do not match the target");
}

GibbsState GibbsSampler::start(const PointSet& points) {
  GibbsState state;
  state.chains = {points, evaluate_exactly(target_, points)};
  state.widths = robust_spreads(points).cwiseMax(kLeastFirstWidth).cwiseMin(settings_.widest);
  return state;
}

void GibbsSampler::step(GibbsState& state) {
  const Stream stream = stream_.branch(state.window).branch(state.iteration);
  const int size = target_.size();
  if (settings_.conditionals != nullptr) draw_conditionals(state.chains, stream.branch(size));
  slice_sweep(target_, state.chains, state.widths, stream);
  const bool window_ended = windows_.record(state);
  if (window_ended && state.window < windows_.count()) tune(state);
}

void GibbsSampler::draw_conditionals(Population& chains, Stream stream) {
  chains.points = (*settings_.conditionals)(chains.points, stream);
  if (chains.points.hasNaN()) throw SamplerFailure("conditionals");
  const bool slices_follow = settings_.widest.maxCoeff() > 0;
  if (slices_follow) chains.densities = evaluate_exactly(target_, chains.points);
}

void GibbsSampler::tune(GibbsState& state) const {
  const Matrix covariance = covariance_within(later_draws(state), state.chains.count());
  if (!covariance.allFinite()) throw SamplerFailure("improper");
  const Vector wanted = kWidthPerSd * covariance.diagonal().cwiseSqrt();
  state.widths = wanted.cwiseMax(state.widths / kMostNarrowing).cwiseMin(settings_.widest);
}

ChainsState settled_chains(Target& target, int chains, const Vector& centre, int sweeps,
                           Stream stream, const Kernels& kernels) {
  const Generator generator(stream.branch("points"), kernels);
  GibbsSampler sampler(target, {sweeps, 0, Vector::Constant(target.size(), kInf)}, stream);
  GibbsState state = sampler.start(starting_points(target, chains, centre, generator));
  sampler.advance(state, Deadline::never());
  return ChainsState(std::move(state));
}

}  // namespace reckon
