#include "filter/particle/paths.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "core/linear_algebra.h"

namespace reckon {
namespace {

constexpr int kMostFitted = 64;
constexpr double kGoodAcceptance = 0.35;

// Turns the points into proposals that are reversible under their own normal fit (Cotter and others
// 2013), and gives the log log_ratio that correct it to the standard normal prior.
void propose_by_fit(Points points, Points noise, double stride, double* log_odds) {
  SampleMoments fit = sample_moments(points.transpose());
  fit.factor.diagonal().array() += 1e-9;
  Vector white(points.cols());
  for (Index i = 0; i < points.rows(); ++i) {
    double change = 0;
    for (Index a = 0; a < points.cols(); ++a) {
      const double explained = fit.factor.row(a).head(a).dot(white.head(a));
      white[a] = (points(i, a) - fit.mean[a] - explained) / fit.factor(a, a);
      change += points(i, a) * points(i, a) - white[a] * white[a];
    }
    white = std::sqrt(1 - stride * stride) * white + stride * noise.row(i).transpose();
    for (Index a = 0; a < points.cols(); ++a) {
      points(i, a) = fit.mean[a] + fit.factor.row(a).head(a + 1).dot(white.head(a + 1));
      change += white[a] * white[a] - points(i, a) * points(i, a);
    }
    log_odds[i] = change / 2;
  }
}

// Reversible under the prior. Strides of all sizes let some paths move within narrow modes.
void propose_by_prior(Points points, Points noise, const double* uniforms, double* log_odds) {
  for (Index i = 0; i < points.rows(); ++i) {
    const double stride = std::exp(-6 * uniforms[i] * uniforms[i]);
    points.row(i) = std::sqrt(1 - stride * stride) * points.row(i) + stride * noise.row(i);
    log_odds[i] = 0;
  }
}

}  // namespace

Paths::Paths(const Setting& setting)
    : setting_(setting),
      replay_(setting),
      anchoring_(Scheme::systematic, setting.size, setting.size, setting.kernels),
      places_(setting.size, 1),
      work_(setting.size, 3) {
  std::iota(places_[0], places_[0] + size(), 0.0);
  resize(0);
}

void Paths::resize(int noise) {
  const int before = columns();
  width_ = noise;
  if (noise <= capacity_) return;
  const bool filled = capacity_ >= 0;
  capacity_ = noise + noise / 2;
  Table larger(size(), columns() - width_ + capacity_);
  if (filled) copy_columns(held_.view(), larger.view(), before, size());
  held_ = std::move(larger);
  spare_ = Table(size(), columns() - width_ + capacity_);
}

void Paths::follow(const Window& window, Stream stream, double* scores) {
  copy_columns(anchors(), replay_.particles(), setting_.model.carried, padded(size()));
  const int own = window.kernel != nullptr ? window.kernel->axes() : 0;
  if (own > 0) {
    window.kernel->move(replay_.particles(), noise(), std::sqrt(1 - window.width * window.width),
                        window.width);
  }
  tape().play(noise().after(own), window.stretch);
  replay_.run(window.interval, window.times != nullptr ? window.times : &window.interval.extent,
              window.count, stream, scores);
}

void Paths::draw(const Window& window, Cloud& from, Stream stream) {
  forget_step_size();
  from.weights.tabulate();
  anchoring_.draw(from.weights, stream.branch("anchors"), setting_.team);
  anchoring_.gather(from.particles.view(), anchors(), setting_.model.carried);
  anchoring_.gather(places_.view(), held_.view().after(1), 1);
  std::copy_n(places_[0], size(), held_[2]);
  labels_ = size();
  for (int j = 0; j < width_; ++j) {
    draw_standard(setting_.kernels, Op::normal, stream.branch(j), noise()[j], size());
  }
  follow(window, stream.branch("rest"), scores());
  copy_columns(replay_.particles(), ends(), setting_.model.columns, size());
}

void Paths::resample(const Weights& weights, Scheme scheme, Stream stream) {
  Resampler resampler(scheme, size(), size(), setting_.kernels);
  resampler.draw(weights, stream, setting_.team);
  resampler.gather(held_.view(), spare_.view(), columns());
  std::swap(held_, spare_);
}

// The proposals are in place, and `spare_` holds the columns `moved` as they were. Gives the share
// that is accepted.
double Paths::decide(const double* log_odds, double power, Span moved, Stream stream) {
  double* thresholds = work_[2];
  draw_standard(setting_.kernels, Op::uniform, stream, thresholds, size());
  apply(setting_.kernels, Op::log, thresholds, thresholds, size());
  const double* proposed = work_[0];
  const Columns reached = replay_.particles();
  int accepted = 0;
  for (int i = 0; i < size(); ++i) {
    if (thresholds[i] < power * (proposed[i] - scores()[i]) + log_odds[i]) {
      ++accepted;
      scores()[i] = proposed[i];
      held_[2][i] = labels_++;
      for (int j = 0; j < setting_.model.columns; ++j) ends()[j][i] = reached[j][i];
    } else {
      for (int j = moved.first; j < moved.first + moved.count; ++j) held_[j][i] = spare_[j][i];
    }
  }
  return static_cast<double>(accepted) / size();
}

void Paths::sweep(const Window& window, Span moved, double power, int sweeps, Stream stream) {
  const Span saved{columns() - width_ + moved.first, moved.count};
  const Columns values = noise().after(moved.first);
  const Table noise(size(), moved.count);
  const bool fits = moved.count > 0 && moved.count <= std::min(kMostFitted, size() / 10);
  for (int round = 0; round < sweeps; ++round) {
    const Stream own = stream.branch(round);
    copy_columns(values, spare_.view().after(saved.first), moved.count, size());
    for (int j = 0; j < moved.count; ++j) {
      draw_standard(setting_.kernels, Op::normal, own.branch(j), noise[j], size());
    }
    const Points points = as_points(values, size(), moved.count);
    const Points shocks = as_points(noise.view(), size(), moved.count);
    const bool by_fit = fits && round % 3 != 1;
    if (by_fit) {
      propose_by_fit(points, shocks, step_size_, work_[1]);
    } else {
      draw_standard(setting_.kernels, Op::uniform, own.branch("strides"), work_[2], size());
      propose_by_prior(points, shocks, work_[2], work_[1]);
    }
    follow(window, own.branch("rest"), work_[0]);
    const double accepted = decide(work_[1], power, saved, own.branch("decide"));
    if (by_fit)
      step_size_ = std::clamp(step_size_ * std::exp(3 * (accepted - kGoodAcceptance)), 1e-4, 1.0);
  }
}

void Paths::propose(const Window& window, Cloud& from, Stream stream) {
  copy_columns(held_.view(), spare_.view(), columns(), size());
  draw_standard(setting_.kernels, Op::uniform, stream.branch("anchors"), work_[2], size());
  for (int i = 0; i < size(); ++i) {
    const int parent = from.weights.pick(work_[2][i]);
    held_[1][i] = parent;
    for (int j = 0; j < setting_.model.carried; ++j) anchors()[j][i] = from.particles[j][parent];
  }
  for (int j = 0; j < width_; ++j) {
    draw_standard(setting_.kernels, Op::normal, stream.branch(j), noise()[j], size());
  }
  follow(window, stream.branch("rest"), work_[0]);
  std::fill_n(work_[1], size(), 0.0);
  decide(work_[1], 1, {0, columns()}, stream.branch("decide"));
}

double Paths::surprise(int last) const {
  const double squares = as_points(noise().after(width_ - last), size(), last).squaredNorm();
  return std::sqrt(std::max(squares / size() - last, 0.0));
}

double Paths::distinct(int column) const {
  std::vector<double> labels(held_[column], held_[column] + size());
  std::sort(labels.begin(), labels.end());
  double squares = 0;
  for (auto run = labels.begin(); run != labels.end();) {
    const auto end = std::upper_bound(run, labels.end(), *run);
    squares += static_cast<double>((end - run) * (end - run));
    run = end;
  }
  return 1.0 * size() * size() / squares;
}

}  // namespace reckon
