// The weights of a cloud. Each block is scaled by its own largest, so one pass over the particles
// is enough, and blocks are combined in a fixed order.
#ifndef RECKON_CORE_WEIGHTS_H
#define RECKON_CORE_WEIGHTS_H

#include <cmath>
#include <vector>

#include "core/buffer.h"
#include "core/constants.h"

namespace reckon {

// NaN and +Inf are not the logarithm of any weight.
inline bool is_not_weight(double x) { return !(x < kInf); }

class Weights {
 public:
  // Equal weights.
  Weights(int size, const Kernels& kernels);
  // Weights from logarithms, which need not be normalised.
  Weights(int size, const double* log_weights, const Kernels& kernels);

  const Kernels& kernels() const { return *kernels_; }
  int size() const { return size_; }
  int blocks() const { return static_cast<int>(blocks_.size()); }
  double ess() const { return equal_ ? size_ : ess_; }

  // Throws Malformed unless the logarithms give a distribution.
  void assign(const double* log_weights);
  void make_equal() { equal_ = true; }
  bool equal() const { return equal_; }

  // Multiplies one block's weights by exp(increment), whose padding it overwrites. Gives the
  // position in the block of a live particle whose increment is NaN or +Inf, or else -1.
  int reweigh(int block, double* increment) { return reweigh(*this, block, increment); }
  // Once all blocks are reweighed: the log of the weighted mean of exp(increment). If that is -Inf
  // the weights stay as they were.
  double commit();

  // Both for the whole cloud, with increments that are finite or -Inf and padded to a group.
  double multiply(double* increments) { return multiply(*this, increments); }
  // The same, starting from other weights. If the result is -Inf, these weights are arbitrary.
  double multiply(const Weights& from, double* increments);

  bool alive(int particle) const;
  // Unnormalised; null while the weights are equal.
  const double* log_weights() const { return equal_ ? nullptr : log_.data(); }
  // The logarithms of the normalised weights, plus a number.
  void write_logs(double plus, double* out) const;
  void copy(const Weights& other) { other.equal_ ? make_equal() : assign(other.log_.data()); }

  // Brings the accessors below up to date after make_equal().
  void tabulate();
  // Weights within a block and their running sums; times scale() they are normalised.
  const double* relative() const { return relative_.data(); }
  const double* cumulative() const { return cumulative_.data(); }
  double scale(int block) const { return scales_[block]; }
  // The normalised weight of all earlier blocks.
  double offset(int block) const { return offsets_[block]; }
  double normalised(int particle) const { return relative_[particle] * scales_[particle / kBlock]; }
  // All of those, times a number.
  void write_shares(double times, double* out) const;
  // The normalised weight of this particle and all before it.
  double through(unsigned particle) const {
    return offsets_[particle / kBlock] + cumulative_[particle] * scales_[particle / kBlock];
  }
  // The particle that a uniform number picks.
  int pick(double uniform) const;
  // A particle of positive weight, typical of the cloud.
  int typical() const { return pick(0.5); }

 private:
  struct Block {
    double largest;
    WeightSums sums;
  };

  int reweigh(const Weights& from, int block, double* increment);
  void exponentiate(int block, const double* log_weights, double largest);
  double combine();
  void rebuild();

  int size_;
  const Kernels* kernels_;
  bool equal_ = true;
  bool tabulated_equal_ = false;
  double log_total_ = 0;
  double ess_ = 0;
  Buffer<double> log_;
  Buffer<double> next_log_;
  Buffer<double> relative_;
  Buffer<double> cumulative_;
  std::vector<Block> blocks_;
  std::vector<double> scales_;
  std::vector<double> offsets_;
};

}  // namespace reckon

#endif
