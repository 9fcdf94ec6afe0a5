// Builds a sequence of independent standard normals from coarse to fine: their total first, then
// the total of each half, and so on. Where a state adds up its noise, the first few numbers then
// decide most of a trajectory, and those are the ones that Sobol points spread best.
#ifndef RECKON_FILTER_CONTROL_VARIATE_BRIDGE_H
#define RECKON_FILTER_CONTROL_VARIATE_BRIDGE_H

#include <cmath>
#include <cstdint>
#include <vector>

namespace reckon {

class Bridge {
 public:
  // The total in slot `to` becomes share * (that in the slot before) + spread * z, where z is the
  // normal of this `rank`, and is taken out of the slot before. Slot 0 has none before it.
  struct Split {
    int to;
    std::int64_t rank;
    double share;
    double spread;
  };

  explicit Bridge(int length) : length_(length) {}

  // Enough slots for any step.
  int slots() const { return 2 + static_cast<int>(std::log2(length_ + 1.0)); }
  // Plans the next value of the sequence: after splits() it stands in slot result().
  void advance() {
    splits_.clear();
    if (pending_.empty()) {
      pending_.push_back({length_, 1});
      splits_.push_back({0, 0, 0, std::sqrt(length_)});
    } else {
      pending_.pop_back();
    }
    while (pending_.back().length > 1) {
      const Run whole = pending_.back();
      const int first = (whole.length + 1) / 2;
      const double share = static_cast<double>(first) / whole.length;
      pending_.back() = {whole.length - first, 2 * whole.rank + 1};
      pending_.push_back({first, 2 * whole.rank});
      splits_.push_back({result(), whole.rank, share, std::sqrt(first * (1 - share))});
    }
  }
  const std::vector<Split>& splits() const { return splits_; }
  int result() const { return static_cast<int>(pending_.size()) - 1; }

 private:
  struct Run {
    int length;
    std::int64_t rank;
  };

  int length_;
  std::vector<Run> pending_;  // the runs of values still to come, nearest last
  std::vector<Split> splits_;
};

}  // namespace reckon

#endif
