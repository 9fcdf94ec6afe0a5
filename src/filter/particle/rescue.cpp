#include "filter/particle/rescue.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "core/linear_algebra.h"

namespace reckon {
namespace {

constexpr int kProposals = 4;
constexpr int kMostStages = 100;
constexpr int kMostPasses = 16;
constexpr double kSlightWidth = 0.1;
constexpr double kClearGain = 2;
constexpr double kIncredible = 4;

}  // namespace

Rescuer::Rescuer(const Setting& setting, std::vector<KernelAxis> axes)
    : setting_(setting),
      before_(Cloud::unstarted(setting.size, setting.model.columns, false, setting.kernels)),
      kernel_(std::move(axes), setting.size),
      paths_(setting),
      weights_(setting.size, setting.kernels),
      increments_(padded(setting.size)),
      pooled_(setting.size, 3),
      fewest_(std::min(std::max(std::sqrt(setting.size) / 2, 5.0), setting.size / 4.0)) {}

void Rescuer::remember(const Cloud& cloud) {
  copy_columns(cloud.particles.view(), before_.particles.view(), setting_.model.carried,
               setting_.size);
  before_.weights.copy(cloud.weights);
}

// Copies that no noise has separated lie side by side, and count as one particle.
bool Rescuer::is_collapse(Cloud& cloud, const Outcome& outcome) const {
  if (outcome.loglik == -kInf || cloud.weights.equal()) return false;
  if (outcome.ess < fewest_) return true;
  const double* const first = cloud.particles[0];
  const double* const end = first + setting_.size;
  // Equal whole numbers are no sign of a common parent.
  if (std::adjacent_find(first, end) == end ||
      std::all_of(first, end, [](double x) { return x == std::round(x); }))
    return false;
  const auto is_copy = [&](int i) {
    int column = 0;
    while (column < setting_.model.carried &&
           cloud.particles[column][i] == cloud.particles[column][i - 1])
      ++column;
    return column == setting_.model.carried;
  };
  double squares = 0;
  double run = 0;
  for (int i = 0; i < setting_.size; ++i) {
    if (i > 0 && !is_copy(i)) squares += std::pow(std::exchange(run, 0), 2);
    run += cloud.weights.normalised(i);
  }
  return (squares + run * run) * fewest_ > 1;
}

// Makes the prediction the remembered cloud, and gives what is left of the interval.
Interval Rescuer::skip_to_rows(const Interval& interval, Stream stream) {
  open({interval.from, {interval.extent.steps, 0}, interval.starts}, 0, stream);
  copy_columns(paths_.ends(), before_.particles.view(), setting_.model.carried, setting_.size);
  before_.weights.make_equal();
  return {{interval.from.time, interval.from.step + interval.extent.steps, interval.from.row},
          {0, interval.extent.rows},
          false};
}

Window Rescuer::open(const Interval& interval, double width, Stream stream, double stretch) {
  const Window window{interval, nullptr, 1, width > 0 ? &kernel_ : nullptr, width, stretch};
  paths_.resize((width > 0 ? kernel_.axes() : 0) + paths_.tape().width(interval));
  paths_.draw(window, before_, stream);
  return window;
}

// Weighs the paths by their likelihood to a power, and gives the log of its mean.
double Rescuer::weigh(double power) {
  apply(setting_.kernels, Op::multiply, increments_.data(), paths_.scores(), setting_.size, power);
  weights_.make_equal();
  return weights_.multiply(increments_.data());
}

void Rescuer::hand_over(Cloud& cloud) const {
  copy_columns(paths_.ends(), cloud.particles.view(), setting_.model.columns, setting_.size);
  cloud.weights.make_equal();
}

// The chains start from an importance sample, so they need no burn-in.
void Rescuer::run_chains(Cloud& cloud, const Interval& interval, bool by_kernel, Stream stream,
                         Outcome& outcome) {
  const Interval rest = by_kernel ? skip_to_rows(interval, stream.branch("predict")) : interval;
  if (by_kernel) kernel_.fit(before_.particles.view(), before_.weights);
  const Window window = open(rest, by_kernel ? kernel_.bandwidth() : 0, stream.branch("open"));
  const double loglik = weigh(1);
  if (loglik == -kInf) return;
  outcome = {weights_.ess(), loglik, true};
  paths_.resample(weights_, Scheme::systematic, stream.branch("resample"));
  for (int i = 0; i < kProposals; ++i) paths_.propose(window, before_, stream.branch(i));
  hand_over(cloud);
}

// The further power that halves the effective number of possible paths, or else all that is left.
double Rescuer::next_power(double left) {
  weigh(left * 0x1p-60);
  const double wanted = weights_.ess() / 2;
  weigh(left);
  if (weights_.ess() >= wanted) return left;
  double low = -60;
  double high = 0;
  while (high - low > 0.1) {
    const double middle = (low + high) / 2;
    weigh(left * std::exp2(middle));
    (weights_.ess() >= wanted ? low : high) = middle;
  }
  return left * std::exp2(low);
}

// Its log-likelihood is -Inf if no path can explain the rows.
Outcome Rescuer::temper(const Window& window, Stream stream) {
  Outcome reached{0, 0, true};
  for (double left = 1; left > 0; ++reached.stages) {
    const double power = reached.stages + 1 < kMostStages ? next_power(left) : left;
    reached.loglik += weigh(power);
    if (reached.loglik == -kInf) return reached;
    left -= power;
    reached.ess = weights_.ess();
    const Stream own = stream.branch(reached.stages);
    paths_.resample(weights_, Scheme::systematic, own.branch("resample"));
    paths_.sweep(window, {0, paths_.width()}, 1 - left, kSweeps, own);
  }
  reached.ess = std::min(reached.ess, paths_.distinct_paths());
  if (window.kernel == nullptr && !window.interval.starts) {
    reached.ess = std::min(reached.ess, paths_.distinct_anchors());
  }
  return reached;
}

// Takes the interval afresh several times. Each particle's place goes to one of its draws, by their
// weights, and keeps the weight of all.
void Rescuer::top_up(Cloud& cloud, const Interval& interval, double wanted, Stream stream,
                     Outcome& outcome) {
  const int size = setting_.size;
  if (paths_.tape().width(interval) == 0 && !setting_.model.shape().whole_cloud) return;
  const Kernels& kernels = setting_.kernels;
  double* totals = pooled_[0];
  double* fresh = pooled_[1];
  double* replaces = pooled_[2];
  cloud.weights.tabulate();
  cloud.weights.write_shares(1, totals);
  double log_unit = outcome.loglik;
  double ess = cloud.weights.ess();
  int passes = 1;
  for (; passes < kMostPasses && ess < wanted; ++passes) {
    open(interval, 0, stream.branch(passes));
    const double loglik = weigh(1);
    if (loglik == -kInf) continue;
    if (loglik > log_unit) {
      apply(kernels, Op::multiply, totals, totals, size, std::exp(log_unit - loglik));
      log_unit = loglik;
    }
    weights_.write_shares(std::exp(loglik - log_unit), fresh);
    apply(kernels, Op::add, totals, totals, fresh, size);
    const Points pooled = as_points(pooled_.view(), size, 1);
    ess = std::pow(pooled.col(0).sum(), 2) / pooled.col(0).squaredNorm();
    draw_standard(kernels, Op::uniform, stream.branch("places").branch(passes), replaces, size);
    apply(kernels, Op::multiply, replaces, replaces, totals, size);
    apply(kernels, Op::less, replaces, replaces, fresh, size);
    for (int j = 0; j < setting_.model.columns; ++j) {
      apply_select(kernels, cloud.particles[j], replaces, paths_.ends()[j], cloud.particles[j],
                   size);
    }
  }
  outcome.loglik = log_unit + std::log(std::accumulate(totals, totals + size, 0.0) / passes);
  outcome.ess = ess;
  outcome.stages = 1;
  apply(kernels, Op::log, totals, totals, size);
  cloud.weights.assign(totals);
}

// If few anchors are left, they may be the edge of a cloud that stops short, or all that there is
// of a small mode. So the earlier cloud is smoothed, at most to a normal distribution; but a
// version that changes its shape must explain the rows much better than one that does not.
void Rescuer::rescue(Cloud& cloud, const Interval& interval, bool widens_noise, Stream stream,
                     Outcome& outcome) {
  // A callback's draws cannot be moved, so there the kernel goes on the prediction itself.
  const bool opaque = setting_.model.shape().whole_cloud;
  const Interval rest = opaque ? skip_to_rows(interval, stream.branch("predict")) : interval;
  if (!rest.starts) kernel_.fit(before_.particles.view(), before_.weights);
  const bool smooths = !rest.starts && kernel_.axes() > 0;
  const bool normal = smooths && kernel_.is_near_normal(before_.weights);
  double best = -kInf;
  double best_width = 0;
  double surprise = 0;
  for (const double width : {0.0, kSlightWidth, 0.5, 1.0}) {
    if (width > 0 ? !smooths : smooths && paths_.tape().width(rest) == 0) continue;
    if (normal && width > 0 && width < 1) continue;
    const Stream own = stream.branch(static_cast<std::uint64_t>(10 * width));
    const Outcome reached = temper(open(rest, width, own.branch("open")), own);
    const bool reshapes = !normal && width > kSlightWidth && best_width <= kSlightWidth;
    if (reached.loglik > best + (reshapes ? kClearGain : -kClearGain)) {
      best = reached.loglik;
      best_width = width;
      surprise = paths_.surprise(paths_.tape().width(rest));
      outcome = reached;
      hand_over(cloud);
    }
    if (paths_.distinct_anchors() >= fewest_ && best > -kInf) break;
  }
  if (!widens_noise || surprise < kIncredible) return;
  // The cloud was more likely wrong than the noise so large, and then its log_ratio between modes
  // mean nothing.
  const Outcome reached =
      temper(open(rest, best_width, stream.branch("doubt"), surprise), stream.branch("again"));
  if (reached.loglik == -kInf) return;
  outcome = reached;
  hand_over(cloud);
}

}  // namespace reckon
