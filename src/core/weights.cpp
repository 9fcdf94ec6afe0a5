#include "core/weights.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/constants.h"
#include "core/errors.h"

namespace reckon {

Weights::Weights(int size, const Kernels& kernels)
    : size_(size),
      kernels_(&kernels),
      log_(padded(size)),
      next_log_(padded(size)),
      relative_(padded(size)),
      cumulative_(padded(size)),
      blocks_(block_count(size)),
      scales_(blocks_.size()),
      offsets_(blocks_.size() + 1) {}

Weights::Weights(int size, const double* log_weights, const Kernels& kernels)
    : Weights(size, kernels) {
  assign(log_weights);
}

void Weights::assign(const double* log_weights) {
  ensure(std::none_of(log_weights, log_weights + size_, is_not_weight),
         "a log weight is NaN or infinite");
  std::copy_n(log_weights, size_, log_.data());
  equal_ = false;
  rebuild();
  ensure(log_total_ > -kInf, "every weight is zero");
}

bool Weights::alive(int particle) const { return equal_ || log_[particle] > -kInf; }

int Weights::reweigh(const Weights& from, int block, double* increment) {
  const Span span = block_span(block, size_);
  const int count = padded(span.count);
  std::fill(increment + span.count, increment + count, -kInf);
  double* out = &next_log_[span.first];
  const auto add = [&] {
    if (from.equal_) return kernels_->add_log_weights(increment, nullptr, 0, out, count);
    return kernels_->add_log_weights(increment, &from.log_[span.first], -from.log_total_, out,
                                     count);
  };
  double largest = add();
  if (!(largest < kInf)) {
    for (int i = 0; i < span.count; ++i) {
      if (increment[i] < kInf) continue;
      if (from.alive(span.first + i)) return i;
      increment[i] = -kInf;
    }
    largest = add();
  }
  exponentiate(block, out, largest);
  return -1;
}

void Weights::exponentiate(int block, const double* log_weights, double largest) {
  const Span span = block_span(block, size_);
  blocks_[block] = {largest, kernels_->exponentiate(log_weights, largest > -kInf ? largest : 0,
                                                    &relative_[span.first],
                                                    &cumulative_[span.first], padded(span.count))};
}

// Gives the log of the sum of the weights.
double Weights::combine() {
  double largest = -kInf;
  for (const Block& block : blocks_) largest = std::max(largest, block.largest);
  if (largest == -kInf) return -kInf;
  double total = 0;
  double squares = 0;
  for (int b = 0; b < blocks(); ++b) {
    scales_[b] = std::exp(blocks_[b].largest - largest);
    offsets_[b] = total;
    total += scales_[b] * blocks_[b].sums.sum;
    squares += scales_[b] * scales_[b] * blocks_[b].sums.squares;
  }
  for (int b = 0; b < blocks(); ++b) {
    scales_[b] /= total;
    offsets_[b] /= total;
  }
  offsets_.back() = 1;
  ess_ = std::min<double>(total * total / squares, size_);
  return largest + std::log(total);
}

void Weights::rebuild() {
  if (equal_) std::fill_n(log_.data(), size_, 0.0);
  std::fill(&log_[size_], &log_[padded(size_)], -kInf);
  for (int b = 0; b < blocks(); ++b) {
    const Span span = block_span(b, size_);
    double* first = &log_[span.first];
    exponentiate(b, first, kernels_->add_log_weights(first, nullptr, 0, first, padded(span.count)));
  }
  log_total_ = combine();
  tabulated_equal_ = equal_;
}

double Weights::commit() {
  const double log_total = combine();
  if (log_total == -kInf) {
    rebuild();
    return -kInf;
  }
  const double log_mean = equal_ ? log_total - std::log(size_) : log_total;
  std::swap(log_, next_log_);
  log_total_ = log_total;
  equal_ = tabulated_equal_ = false;
  return log_mean;
}

double Weights::multiply(const Weights& from, double* increments) {
  for (int b = 0; b < blocks(); ++b) {
    ensure(reweigh(from, b, increments + b * kBlock) < 0, "a log weight is NaN or infinite");
  }
  equal_ = from.equal_;
  return commit();
}

void Weights::write_logs(double plus, double* out) const {
  if (equal_) {
    std::fill_n(out, size_, plus - std::log(size_));
  } else {
    apply(*kernels_, Op::add, out, log_.data(), size_, plus - log_total_);
  }
}

void Weights::write_shares(double times, double* out) const {
  for (int b = 0; b < blocks(); ++b) {
    const Span span = block_span(b, size_);
    apply(*kernels_, Op::multiply, out + span.first, &relative_[span.first], span.count,
          scales_[b] * times);
  }
}

void Weights::tabulate() {
  if (equal_ && !tabulated_equal_) rebuild();
}

int Weights::pick(double uniform) const {
  const auto after = std::lower_bound(offsets_.begin() + 1, offsets_.end() - 1, uniform);
  const int block = static_cast<int>(after - offsets_.begin()) - 1;
  const Span span = block_span(block, size_);
  const double* first = &cumulative_[span.first];
  const double wanted =
      std::min((uniform - offsets_[block]) / scales_[block], first[span.count - 1]);
  // Arithmetic in place of branches, which could not be predicted.
  const double* found = first;
  for (int left = span.count; left > 1; left -= left / 2) {
    found += static_cast<int>(found[left / 2 - 1] < wanted) * (left / 2);
  }
  return span.first + static_cast<int>(found - first);
}

}  // namespace reckon
