// Sobol's low-discrepancy sequence, with the direction numbers of Joe and Kuo (2008) from Boost.
#ifndef RECKON_CORE_SOBOL_H
#define RECKON_CORE_SOBOL_H

#include <array>
#include <cstdint>

namespace reckon {

// One coordinate of the sequence. Its digits are held last first, the order that scrambling needs.
class SobolAxis {
 public:
  static const int kDimensions;

  explicit SobolAxis(int dimension);

  std::uint32_t digits(std::uint32_t index) const {
    std::uint32_t result = 0;
    for (; index != 0; index &= index - 1) result ^= directions_[__builtin_ctz(index)];
    return result;
  }

  // Owen's nested scrambling, by a hash in which each digit depends only on those before it (Burley
  // 2020). Over random keys the result is uniform, strictly between 0 and 1.
  static double scramble(std::uint32_t digits, std::uint64_t key) {
    std::uint32_t x = digits ^ (digits * 0x3d20adeaU);
    x = (x + static_cast<std::uint32_t>(key)) * (static_cast<std::uint32_t>(key >> 32) | 1U);
    x ^= x * 0x05526c56U;
    x ^= x * 0x53a22864U;
    return (reversed(x) + 0.5) * 0x1p-32;
  }

  static std::uint32_t reversed(std::uint32_t x) {
    x = (x >> 1 & 0x55555555U) | (x & 0x55555555U) << 1;
    x = (x >> 2 & 0x33333333U) | (x & 0x33333333U) << 2;
    x = (x >> 4 & 0x0f0f0f0fU) | (x & 0x0f0f0f0fU) << 4;
    return __builtin_bswap32(x);
  }

 private:
  std::array<std::uint32_t, 32> directions_{};
};

}  // namespace reckon

#endif
