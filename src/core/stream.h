// Counter-based random streams: number i of a stream is a hash of its key and i. A particle's
// random numbers therefore depend on no other particle, no thread and no vector width.
#ifndef RECKON_CORE_STREAM_H
#define RECKON_CORE_STREAM_H

#include <cstdint>
#include <string_view>

namespace reckon {

// The increment and mixing constants of SplitMix64 (Steele, Lea and Flood 2014).
inline constexpr std::uint64_t kWeyl = 0x9e3779b97f4a7c15ULL;
inline constexpr std::uint64_t kMixFirst = 0xbf58476d1ce4e5b9ULL;
inline constexpr std::uint64_t kMixSecond = 0x94d049bb133111ebULL;

constexpr std::uint64_t mix(std::uint64_t bits) {
  bits = (bits ^ (bits >> 30)) * kMixFirst;
  bits = (bits ^ (bits >> 27)) * kMixSecond;
  return bits ^ (bits >> 31);
}

struct Stream {
  std::uint64_t key = 0;

  // An independent stream. Mixing twice keeps its key apart from this stream's own numbers.
  constexpr Stream branch(std::uint64_t label) const {
    return {mix(mix(key + kWeyl) ^ (label * kMixFirst + kMixSecond))};
  }

  constexpr Stream branch(std::string_view label) const {
    Stream stream = branch(label.size());
    for (const char letter : label) stream = stream.branch(static_cast<unsigned char>(letter));
    return stream;
  }

  // Strictly between 0 and 1.
  constexpr double uniform(std::uint64_t index) const {
    return (static_cast<double>(mix(key + index * kWeyl) >> 12) + 0.5) * 0x1p-52;
  }
};

}  // namespace reckon

#endif
