#include "design.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace reckon {
namespace {

constexpr int kStep = static_cast<int>(Block::step);

void apply(const Kernels& kernels, Op op, const double* in, double* out, int count) {
  kernels.op(op)({out, {{in, kLanes}}, count, 0, {}, 0});
}

// Student's 97.5% point over the normal's, by Fisher's expansion. With few replicates it keeps the
// coverage of mean +/- 1.96 mcse at 95%.
double student_allowance(double degrees) {
  return 1 + 1.2104 / degrees + 1.44 / (degrees * degrees);
}

}  // namespace

Design::Design(DesignOptions options, const System& system, int particles)
    : options_(options), particles_(particles) {
  std::size_t most = 0;
  for (const Block block : {Block::init, Block::step, Block::observe}) {
    sites_[static_cast<int>(block)] = system.compiled(block).program().sites;
    most = std::max(most, sites_[static_cast<int>(block)].size());
  }
  if (options.record) normals_ = Table(particles, static_cast<int>(most));
  // Every order of up to four innovations, and rotations of more.
  std::vector<int> order(sites_[kStep].size());
  std::iota(order.begin(), order.end(), 0);
  for (int i = 0; i < options.orders; ++i) {
    permutations_.push_back(order);
    if (order.size() <= 4) {
      std::next_permutation(order.begin(), order.end());
    } else {
      std::rotate(order.begin(), order.begin() + 1, order.end());
    }
  }
}

void Design::begin(Block block, Stream stream) {
  block_ = static_cast<int>(block);
  stream_ = stream;
  axes_.clear();
  while (options_.replicates > 0 && static_cast<int>(axes_.size()) < noises() &&
         dimensions_used_ < SobolAxis::kDimensions) {
    axes_.emplace_back(dimensions_used_++);
  }
}

void Design::fill(const Kernels& kernels, Op op, const Call& call) const {
  const std::vector<int>& sites = sites_[block_];
  const auto noise =
      static_cast<int>(std::lower_bound(sites.begin(), sites.end(), call.tag) - sites.begin());
  const int first = static_cast<int>(call.first) / options_.signs;
  const int count = call.count / options_.signs;
  alignas(64) double uniforms[kBlock];
  if (noise < static_cast<int>(axes_.size())) {
    sobol_uniforms(noise, call.stream, first, count, uniforms);
  } else if (options_.orders > 1 && block_ == kStep) {
    permuted_uniforms(noise, first, count, uniforms);
  } else {
    kernels.op(Op::uniform)({uniforms, {}, count, 0, call.stream, first});
  }
  const auto spread = [&](const double* values, double centre, double* out) {
    if (options_.signs == 1) {
      std::copy_n(values, count, out);
      return;
    }
    for (int i = 0; i < count; ++i) {
      out[2 * i] = values[i];
      out[2 * i + 1] = 2 * centre - values[i];
    }
  };
  if (op == Op::uniform) spread(uniforms, 0.5, call.out);
  if (op == Op::normal || options_.record) apply(kernels, Op::qnorm, uniforms, uniforms, count);
  if (op == Op::normal) spread(uniforms, 0, call.out);
  if (options_.record) spread(uniforms, 0, normals_[noise] + call.first);
}

void Design::permuted_uniforms(int noise, int first, int count, double* out) const {
  for (int order = 0; order < options_.orders; ++order) {
    const Stream source = stream_.branch(sites_[kStep][permutations_[order][noise]]);
    const int start = (order - first % options_.orders + options_.orders) % options_.orders;
    std::uint64_t group = (first + start) / options_.orders;
    for (int i = start; i < count; i += options_.orders) out[i] = source.uniform(group++);
  }
}

void Design::sobol_uniforms(int noise, Stream stream, int first, int count, double* out) const {
  int replicate = first % options_.replicates;
  std::uint32_t index = first / options_.replicates;
  for (int i = 0; i < count; replicate = 0) {
    const std::uint32_t digits = axes_[noise].digits(index++);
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
