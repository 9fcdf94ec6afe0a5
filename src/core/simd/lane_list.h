// The lanes of a block that need further work. Packed together they fill whole vectors, so a rare
// case costs in proportion to its frequency, and no branch depends on it.
#ifndef RECKON_CORE_SIMD_LANE_LIST_H
#define RECKON_CORE_SIMD_LANE_LIST_H

#include "core/simd/vector.h"

namespace reckon::RECKON_PATH {

// Room for one value for each listed lane.
using Packed = double[kBlock];

// For each pattern of kWidth bits, which are set and how many.
struct SetBits {
  std::uint16_t positions[1 << kWidth][kLanes]{};
  std::uint8_t counts[1 << kWidth]{};

  constexpr SetBits() {
    for (int pattern = 0; pattern < 1 << kWidth; ++pattern) {
      for (std::uint16_t bit = 0; bit < kWidth; ++bit) {
        if ((pattern >> bit & 1) != 0) positions[pattern][counts[pattern]++] = bit;
      }
    }
  }
};

inline constexpr SetBits kSetBits;

class LaneList {
 public:
  int size() const { return size_; }
  int operator[](int i) const { return lanes_[i]; }

  // Adds the marked lanes of the vector that starts at lane `first`.
  RECKON_INLINE void note(Mask marked, int first) {
    using Row = std::uint16_t __attribute__((vector_size(2 * kLanes), may_alias, aligned(2)));
    const unsigned pattern = lanes_of(marked);
    const int size = size_;
    const Row positions = *reinterpret_cast<const Row*>(kSetBits.positions[pattern]);
    *reinterpret_cast<Row*>(lanes_ + size) = positions + static_cast<std::uint16_t>(first);
    size_ = size + kSetBits.counts[pattern];
  }

  // Copies the listed lanes, and repeats the last to fill a group. Gives that padded number.
  int pack(const double* from, double* to) const {
    const int padded = (size_ + kGroup - 1) / kGroup * kGroup;
    _Pragma("GCC unroll 4") for (int i = 0; i < size_; ++i) to[i] = from[lanes_[i]];
    for (int i = size_; i < padded; ++i) to[i] = to[size_ - 1];
    return padded;
  }

  void unpack(const double* from, double* to) const {
    _Pragma("GCC unroll 4") for (int i = 0; i < size_; ++i) to[lanes_[i]] = from[i];
  }

 private:
  int size_ = 0;
  std::uint16_t lanes_[kBlock + kLanes];
};

}  // namespace reckon::RECKON_PATH

#endif
