#include "infer/moments.h"

#include <algorithm>
#include <cmath>

#include "core/sobol.h"

namespace reckon {
namespace {

constexpr int kBlocksPerTask = 32;

// A shuffle of 0 to count - 1 that needs no table: a keyed bijection on a power of two, repeated
// until it lands in range.
std::uint32_t shuffled(std::uint32_t index, std::uint32_t count, std::uint64_t key) {
  const int bits = 32 - __builtin_clz(count);
  const std::uint32_t mask = ~0U >> (32 - bits);
  do {
    for (int round = 0; round < 4; ++round) {
      index = (index * 0x9e3779b1U + static_cast<std::uint32_t>(key >> (11 * round))) & mask;
      index ^= index >> (bits / 2 + 1);
    }
  } while (index >= count);
  return index;
}

class EvenNoise final : public NoiseSource {
 public:
  EvenNoise(Spread spread, const std::vector<int>& sites, int count)
      : spread_(spread), sites_(sites), count_(count) {
    const int axes = spread == Spread::quasi
                         ? std::min(static_cast<int>(sites.size()), SobolAxis::kDimensions)
                         : 0;
    for (int dimension = 0; dimension < axes; ++dimension) axes_.emplace_back(dimension);
  }

  void fill(const Kernels& kernels, Op op, const Call& call) const override {
    const auto rank = static_cast<std::size_t>(
        std::lower_bound(sites_.begin(), sites_.end(), call.tag) - sites_.begin());
    if (spread_ == Spread::quasi && rank >= axes_.size()) return kernels.op(op)(call);
    if (spread_ == Spread::stratified) kernels.op(Op::uniform)(call);
    for (int i = 0; i < call.count; ++i) {
      const auto index =
          static_cast<std::uint32_t>(std::min<std::int64_t>(call.first + i, count_ - 1));
      call.out[i] =
          spread_ == Spread::quasi
              ? SobolAxis::scramble(axes_[rank].digits(index), call.stream.key)
              : std::min((shuffled(index, count_, call.stream.key) + call.out[i]) / count_,
                         1 - 0x1p-53);
    }
    if (op == Op::normal) apply(kernels, Op::qnorm, call.out, call.out, call.count);
  }

 private:
  Spread spread_;
  std::vector<int> sites_;
  int count_;
  std::vector<SobolAxis> axes_;
};

// The last two columns of `values` are to work in.
void block_moments(Columns values, int outputs, int count, bool pairs, const Kernels& kernels,
                   Moments& result) {
  double* ones = values[outputs];
  double* running = values[outputs + 1];
  const int rows = padded(count);
  if (ones[count - 1] != 1 || count < kBlock) {
    std::fill_n(ones, count, 1.0);
    std::fill(ones + count, ones + rows, 0.0);
  }
  result.count = count;
  for (int j = 0; j < outputs; ++j) {
    const double pivot = std::isfinite(values[j][0]) ? values[j][0] : 0;
    const WeightSums sums = kernels.moments(values[j], ones, pivot, running, rows);
    result.mean[j] = pivot + sums.sum / count;
    if (!pairs) result.squares[j] = std::max(sums.squares - sums.sum * sums.sum / count, 0.0);
  }
  for (int j = 0; pairs && j < outputs; ++j) {
    apply(kernels, Op::subtract, values[j], values[j], count, result.mean[j]);
    for (int k = 0; k <= j; ++k) {
      apply(kernels, Op::multiply, running, values[j], values[k], count);
      result.squares[j * outputs + k] = result.squares[k * outputs + j] =
          kernels.moments(running, ones, 0, running, rows).sum;
    }
  }
}

}  // namespace

void Moments::absorb(const Moments& other) {
  if (count == 0) {
    *this = other;
    return;
  }
  const double share = other.count / (count + other.count);
  const std::size_t size = mean.size();
  for (std::size_t i = 0; i < squares.size(); ++i) {
    const std::size_t j = i % size;
    const std::size_t k = squares.size() > size ? i / size : j;
    squares[i] +=
        other.squares[i] + count * share * (other.mean[j] - mean[j]) * (other.mean[k] - mean[k]);
  }
  for (std::size_t j = 0; j < size; ++j) mean[j] += share * (other.mean[j] - mean[j]);
  count += other.count;
}

Moments batch_moments(Stage& stage, int count, Spread spread, bool pairs, Stream stream,
                      const Kernels& kernels, Team& team) {
  const int outputs = stage.shape().outputs;
  const EvenNoise even(spread, stage.sites(), count);
  stage.reserve(team.size());
  stage.prepare(nullptr, {stream, spread == Spread::independent ? nullptr : &even});
  const int blocks = block_count(count);
  const int tasks = (blocks + kBlocksPerTask - 1) / kBlocksPerTask;
  std::vector<Moments> parts(tasks);
  team.each(tasks, [&](int worker, int task) {
    const Table values(kBlock, outputs + 2);
    Moments one{0, std::vector<double>(outputs),
                std::vector<double>(pairs ? outputs * outputs : outputs)};
    for (int b = task * kBlocksPerTask; b < std::min(blocks, (task + 1) * kBlocksPerTask); ++b) {
      const Span span = block_span(b, count);
      stage.run(worker, span, values.view(), values.view());
      for (int j = 0; j < outputs; ++j) {
        if (!kernels.any_nan(values[j], padded(span.count))) continue;
        for (int i = 0; i < span.count; ++i) {
          if (std::isnan(values[j][i])) stage.fail(span, values.view(), i);
        }
      }
      block_moments(values.view(), outputs, span.count, pairs, kernels, one);
      parts[task].absorb(one);
    }
  });
  Moments total;
  for (const Moments& part : parts) total.absorb(part);
  return total;
}

}  // namespace reckon
