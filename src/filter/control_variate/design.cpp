#include "filter/control_variate/design.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace reckon {
namespace {

constexpr int kStep = static_cast<int>(Block::step);
// Up to this many noises take every order, and more only their rotations.
constexpr int kMostPermutedNoises = 4;

void to_normals(const Kernels& kernels, double* uniforms, int count) {
  kernels.op(Op::qnorm)({uniforms, {{uniforms, kLanes}}, count, 0, {}, 0});
}

bool is_odd(const std::vector<int>& order) {
  bool odd = false;
  for (std::size_t i = 0; i < order.size(); ++i) {
    for (std::size_t j = 0; j < i; ++j) odd ^= order[j] > order[i];
  }
  return odd;
}

// Student's 97.5% point over the normal's, by Fisher's expansion. With few replicates it keeps the
// coverage of mean +/- 1.96 mcse at 95%.
double student_allowance(double degrees) {
  return 1 + 1.2104 / degrees + 1.44 / (degrees * degrees);
}

}  // namespace

Design::Design(DesignOptions options, const Model& model, int particles)
    : options_(options), particles_(particles), bridge_(options.bridged_steps) {
  std::size_t most = 0;
  for (const Block block : {Block::init, Block::step, Block::observe}) {
    sites_[static_cast<int>(block)] = model.stage(block).sites();
    most = std::max(most, sites_[static_cast<int>(block)].size());
  }
  if (options.record) normals_ = Table(particles, static_cast<int>(most));
  if (options.bridged_steps > 0) {
    const auto noises = static_cast<int>(sites_[kStep].size());
    totals_ = Table(particles / options.signs, noises * bridge_.slots());
    bridge_dimension_ = static_cast<std::int64_t>(sites_.front().size());
  }
  // A swap alone would repeat the product of two noises, so each odd order also reverses one sign,
  // which cancels most products.
  std::vector<int> order(sites_[kStep].size());
  std::iota(order.begin(), order.end(), 0);
  const auto size = static_cast<int>(order.size());
  const bool permutes = size <= kMostPermutedNoises;
  int odd_orders = 0;
  for (int i = 0; i < options.orders; ++i) {
    const int reversed = permutes && is_odd(order) ? odd_orders++ % size : -1;
    orders_.push_back({order, reversed});
    if (permutes) {
      std::next_permutation(order.begin(), order.end());
    } else {
      std::rotate(order.begin(), order.begin() + 1, order.end());
    }
  }
}

void Design::begin(Block block, Stream stream) {
  block_ = static_cast<int>(block);
  stream_ = stream;
  if (options_.replicates == 0) return;
  if (block == Block::step && options_.bridged_steps > 0) bridge_.advance();
  // The bridge comes straight after `init`, and its ranks are under twice its length.
  const auto step_noises = static_cast<std::int64_t>(sites_[kStep].size());
  const std::int64_t bridge_end = bridge_dimension_ + 2 * step_noises * options_.bridged_steps;
  first_dimension_ = block == Block::init ? 0 : std::max(next_dimension_, bridge_end);
  next_dimension_ = first_dimension_ + noises();
  while (static_cast<int>(axes_.size()) <
         std::min<std::int64_t>(next_dimension_, SobolAxis::kDimensions)) {
    axes_.emplace_back(static_cast<int>(axes_.size()));
  }
}

void Design::fill(const Kernels& kernels, Op op, const Call& call) const {
  const std::vector<int>& sites = sites_[block_];
  const auto noise =
      static_cast<int>(std::lower_bound(sites.begin(), sites.end(), call.tag) - sites.begin());
  const int first = static_cast<int>(call.first) / options_.signs;
  const int count = call.count / options_.signs;
  alignas(64) double values[kBlock];
  const bool bridged = op == Op::normal && block_ == kStep && options_.bridged_steps > 0;
  if (bridged) {
    bridged_normals(kernels, noise, call.stream, first, count, values);
  } else if (options_.replicates > 0) {
    sobol_uniforms(first_dimension_ + noise, call.stream, first, count, values);
  } else if (options_.orders > 1 && block_ == kStep) {
    permuted_uniforms(noise, first, count, values);
  } else {
    kernels.op(Op::uniform)({values, {}, count, 0, call.stream, first});
  }
  const auto write_with_signs = [&](double centre, double* out) {
    if (options_.signs == 1) {
      std::copy_n(values, count, out);
      return;
    }
    for (int i = 0; i < count; ++i) {
      out[2 * i] = values[i];
      out[2 * i + 1] = 2 * centre - values[i];
    }
  };
  if (op == Op::uniform) write_with_signs(0.5, call.out);
  if (!bridged && (op == Op::normal || options_.record)) to_normals(kernels, values, count);
  if (op == Op::normal) write_with_signs(0, call.out);
  if (options_.record) write_with_signs(0, normals_[noise] + call.first);
}

void Design::bridged_normals(const Kernels& kernels, int noise, Stream stream, int first, int count,
                             double* out) const {
  const Columns slots{totals_[noise * bridge_.slots()] + first, totals_.view().stride};
  for (const Bridge::Split& split : bridge_.splits()) {
    sobol_uniforms(bridge_dimension_ + split.rank * noises() + noise, stream.branch(split.rank),
                   first, count, out);
    to_normals(kernels, out, count);
    double* part = slots[split.to];
    if (split.to == 0) {
      for (int i = 0; i < count; ++i) part[i] = split.spread * out[i];
      continue;
    }
    double* whole = slots[split.to - 1];
    for (int i = 0; i < count; ++i) {
      part[i] = split.share * whole[i] + split.spread * out[i];
      whole[i] -= part[i];
    }
  }
  std::copy_n(slots[bridge_.result()], count, out);
}

void Design::permuted_uniforms(int noise, int first, int count, double* out) const {
  for (int order = 0; order < options_.orders; ++order) {
    const Stream source = stream_.branch(sites_[kStep][orders_[order].sources[noise]]);
    const int start = (order - first % options_.orders + options_.orders) % options_.orders;
    std::uint64_t group = (first + start) / options_.orders;
    for (int i = start; i < count; i += options_.orders) {
      const double uniform = source.uniform(group++);
      out[i] = orders_[order].reversed == noise ? 1 - uniform : uniform;
    }
  }
}

// Past the table's last dimension the numbers are pseudo-random.
void Design::sobol_uniforms(std::int64_t dimension, Stream stream, int first, int count,
                            double* out) const {
  if (dimension >= SobolAxis::kDimensions) {
    for (int i = 0; i < count; ++i) out[i] = stream.uniform(first + i);
    return;
  }
  int replicate = first % options_.replicates;
  std::uint32_t index = first / options_.replicates;
  for (int i = 0; i < count; replicate = 0) {
    const std::uint32_t digits = axes_[dimension].digits(index++);
    for (; replicate < options_.replicates && i < count; ++replicate) {
      out[i++] = SobolAxis::scramble(digits, mix(stream.key + replicate * kWeyl));
    }
  }
}

// Errors are shared within a replicate and within a family, so the two sums of squares add, less
// that of their intersections (Cameron, Gelbach and Miller 2011).
double Design::replicate_variance(const double* x, double mean, const Families& families,
                                  double variance) const {
  const int round = options_.replicates * options_.signs;
  std::vector<double> sums(round);
  const auto squares = [&](int first, int end) {
    std::fill(sums.begin(), sums.end(), 0.0);
    for (int slot = first % round; first < end; slot = 0) {
      const int length = std::min(round - slot, end - first);
      for (int j = 0; j < length; ++j) sums[slot + j] += x[first + j] - mean;
      first += length;
    }
    double total = 0;
    for (auto sum = sums.begin(); sum != sums.end(); sum += options_.signs) {
      total += std::pow(std::accumulate(sum, sum + options_.signs, 0.0) / particles_, 2);
    }
    return total;
  };
  int first = 0;
  for (const std::int32_t last : families.last) {
    variance -= squares(first, last + 1);
    first = last + 1;
  }
  const double degrees = options_.replicates - 1;
  const double between = squares(0, particles_) * options_.replicates / degrees;
  return between * std::pow(student_allowance(degrees), 2) + (variance < 0 ? 0 : variance);
}

}  // namespace reckon
