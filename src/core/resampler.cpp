#include "core/resampler.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/constants.h"

namespace reckon {
namespace {

bool needs_points(Scheme scheme) {
  return scheme == Scheme::residual || scheme == Scheme::multinomial;
}

// For each parent, the number of sorted points that are at most its bound. The points end in Inf.
template <class Bound>
void merge(const double* points, const Bound& bound, std::int32_t* ends, int parents) {
  int child = 0;
  for (int parent = 0; parent < parents; ++parent) {
    const double limit = bound(parent);
    // Counting four at a time leaves one branch that is nearly always predicted.
    int passed = 0;
    do {
      const double* next = points + child;
      passed = (next[0] <= limit) + (next[1] <= limit) + (next[2] <= limit) + (next[3] <= limit);
      child += passed;
    } while (passed == 4);
    ends[parent] = child;
  }
}

}  // namespace

Resampler::Resampler(Scheme scheme, int parents, int children, const Kernels& kernels)
    : scheme_(scheme),
      parents_(parents),
      children_(children),
      kernels_(&kernels),
      ends_(padded(parents)),
      ancestors_(padded(children)),
      points_(needs_points(scheme) ? padded(children + 1) : 0),
      block_starts_(block_count(parents) + 1) {}

void Resampler::draw(const Weights& weights, Stream stream, Team& team) {
  if (scheme_ == Scheme::multinomial) count_multinomial(weights, stream, team);
  if (scheme_ == Scheme::residual) count_residual(weights, stream, team);
  draw_by_block(weights, stream, team);
  std::fill(&ancestors_[children_], &ancestors_[padded(children_)], ancestors_[children_ - 1]);
}

void Resampler::draw_by_block(const Weights& weights, Stream stream, Team& team) {
  for (int b = 1; b < weights.blocks(); ++b) {
    const double position = weights.offset(b) * children_;
    const auto stratum = static_cast<std::uint64_t>(scheme_ == Scheme::stratified ? position : 0);
    const auto start = needs_points(scheme_)
                           ? ends_[b * kBlock - 1]
                           : static_cast<std::int32_t>(position + stream.uniform(stratum));
    block_starts_[b] = std::clamp(start, block_starts_[b - 1], children_);
  }
  block_starts_.back() = children_;
  team.each(weights.blocks(), [&](int, int b) {
    const Span span = block_span(b, parents_);
    const ChildScale where{weights.offset(b) * children_, weights.scale(b) * children_,
                           block_starts_[b], block_starts_[b + 1]};
    const double* cumulative = weights.cumulative() + span.first;
    std::int32_t* ends = &ends_[span.first];
    if (scheme_ == Scheme::systematic) {
      kernels_->count_systematic(cumulative, where, stream.uniform(0), ends, padded(span.count));
    } else if (scheme_ == Scheme::stratified) {
      kernels_->count_stratified(cumulative, where, stream, ends, padded(span.count));
    }
    // Rounding may leave a child over; it goes to the block's last parent of positive weight.
    for (int i = span.count - 1; i >= 0 && ends[i] != where.last; --i) {
      ends[i] = where.last;
      if (weights.relative()[span.first + i] > 0) break;
    }
    kernels_->fill_ancestors(ends, where, span.first, ancestors_.data(), span.count);
  });
}

// Sorted uniforms are the running sums of exponentials over their total, which this returns.
double Resampler::sorted_points(int count, Stream stream, Team& team) {
  team.each(block_count(count + 1), [&](int, int b) {
    const Span span = block_span(b, count + 1);
    double* out = &points_[span.first];
    const Call call{out, {{out, kLanes}}, padded(span.count), 0, stream, span.first};
    for (const Op op : {Op::uniform, Op::log, Op::negate}) kernels_->op(op)(call);
  });
  std::partial_sum(points_.data(), &points_[count + 1], points_.data());
  const double total = points_[count];
  std::fill_n(&points_[count], 4, kInf);
  return total;
}

void Resampler::count_multinomial(const Weights& weights, Stream stream, Team& team) {
  const double total = sorted_points(children_, stream, team);
  merge(
      points_.data(), [&](int parent) { return weights.through(parent) * total; }, ends_.data(),
      parents_);
}

void Resampler::count_residual(const Weights& weights, Stream stream, Team& team) {
  // The nudge gives equal weights their one child each, despite rounding.
  const auto expected = [&](int parent) { return weights.normalised(parent) * children_; };
  const auto certain = [&](int parent) { return static_cast<int>(expected(parent) * (1 + 1e-12)); };
  const auto fraction = [&](int parent) {
    return std::max(expected(parent) - certain(parent), 0.0);
  };
  int left = children_;
  double fractions = 0;
  for (int parent = 0; parent < parents_; ++parent) {
    left -= certain(parent);
    fractions += fraction(parent);
  }
  const double scale = left > 0 ? sorted_points(left, stream, team) / fractions : 0;
  if (left <= 0) std::fill_n(points_.data(), 4, kInf);
  double passed = 0;
  merge(
      points_.data(), [&](int parent) { return (passed += fraction(parent)) * scale; },
      ends_.data(), parents_);
  int placed = 0;
  for (int parent = 0; parent < parents_; ++parent) {
    placed += certain(parent);
    ends_[parent] = std::min(ends_[parent] + placed, children_);
  }
}

}  // namespace reckon
