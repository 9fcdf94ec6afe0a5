// Kernels on the whole numbers of a resampling: who is whose child. kernels.h has their contracts.
#ifndef RECKON_CORE_SIMD_INDICES_H
#define RECKON_CORE_SIMD_INDICES_H

#include "core/simd/vector.h"

namespace reckon::RECKON_PATH {

#if RECKON_WIDTH == 8
inline constexpr __mmask16 kEvery = 0xffff;
RECKON_INLINE __m512i most(__m512i a, __m512i b) { return _mm512_maskz_max_epi32(kEvery, a, b); }
#endif

// Replaces each number by the largest so far, which is at least `carry`.
inline void running_max(std::int32_t* x, int count, std::int32_t carry) {
  int i = 0;
#if RECKON_WIDTH == 8
  const __m512i zero = _mm512_setzero_si512();
  __m512i before = _mm512_set1_epi32(carry);
  for (; i + 16 <= count; i += 16) {
    __m512i v = _mm512_loadu_si512(x + i);
    v = most(v, _mm512_maskz_alignr_epi32(kEvery, v, zero, 15));
    v = most(v, _mm512_maskz_alignr_epi32(kEvery, v, zero, 14));
    v = most(v, _mm512_maskz_alignr_epi32(kEvery, v, zero, 12));
    v = most(v, _mm512_maskz_alignr_epi32(kEvery, v, zero, 8));
    _mm512_storeu_si512(x + i, most(v, before));
    before = most(before, _mm512_maskz_permutexvar_epi32(kEvery, _mm512_set1_epi32(15), v));
  }
#elif RECKON_WIDTH == 4
  __m256i before = _mm256_set1_epi32(carry);
  for (; i + 8 <= count; i += 8) {
    auto* const at = reinterpret_cast<__m256i*>(x + i);
    __m256i v = _mm256_loadu_si256(at);
    v = _mm256_max_epi32(v, _mm256_slli_si256(v, 4));
    v = _mm256_max_epi32(v, _mm256_slli_si256(v, 8));
    const __m256i halves = _mm256_shuffle_epi32(v, 0xff);
    v = _mm256_max_epi32(v, _mm256_permute2x128_si256(halves, halves, 0x08));
    _mm256_storeu_si256(at, _mm256_max_epi32(v, before));
    before = _mm256_max_epi32(before, _mm256_permutevar8x32_epi32(v, _mm256_set1_epi32(7)));
  }
#endif
  if (i > 0) carry = x[i - 1];
  for (; i < count; ++i) x[i] = carry = x[i] > carry ? x[i] : carry;
}

// Each parent marks the place of its first child, where a childless one's mark is overwritten by
// the next. No branch then depends on the numbers of children.
inline void fill_ancestors(const std::int32_t* ends, ChildScale where, std::int32_t first_parent,
                           std::int32_t* ancestors, int count) {
  if (where.last == where.first) return;
  std::memset(ancestors + where.first, 0, sizeof(std::int32_t) * (where.last - where.first));
  // Another thread may own what follows `where.last`.
  while (count > 0 && ends[count - 1] >= where.last) --count;
  int i = 0;
  for (; i + kLanes <= count; i += kLanes) {
    RECKON_UNROLL
    for (int j = i; j < i + kLanes; ++j) ancestors[ends[j]] = first_parent + j + 1;
  }
  for (; i < count; ++i) ancestors[ends[i]] = first_parent + i + 1;
  running_max(ancestors + where.first, where.last - where.first, first_parent);
}

inline Lineages follow_families(const std::int32_t* last, const std::int32_t* child_ends,
                                std::int32_t previous, std::int32_t* kept, int count) {
  Lineages found{0, 0};
  int i = 0;
#if RECKON_WIDTH == 8
  const __m512i zero = _mm512_setzero_si512();
  __m512i before = _mm512_set1_epi32(previous);
  Bits squares{};
  for (; i + 16 <= count; i += 16) {
    // Families of one particle each, as after a renewal, need no gathering.
    const __m512i next = last[i + 15] - last[i] == 15
                             ? _mm512_loadu_si512(child_ends + last[i])
                             : _mm512_mask_i32gather_epi32(
                                   zero, kEvery, _mm512_loadu_si512(last + i), child_ends, 4);
    const __m512i sizes =
        _mm512_sub_epi32(next, _mm512_maskz_alignr_epi32(kEvery, next, before, 15));
    const __m512i odd = _mm512_maskz_srli_epi64(kAll, sizes, 32);
    squares += reinterpret_cast<Bits>(_mm512_maskz_mul_epu32(kAll, sizes, sizes)) +
               reinterpret_cast<Bits>(_mm512_maskz_mul_epu32(kAll, odd, odd));
    const __mmask16 alive = _mm512_cmpgt_epi32_mask(sizes, zero);
    _mm512_storeu_si512(
        kept + found.count,
        _mm512_maskz_compress_epi32(alive, _mm512_sub_epi32(next, _mm512_set1_epi32(1))));
    found.count += __builtin_popcount(alive);
    before = next;
  }
  for (int lane = 0; lane < kWidth; ++lane)
    found.squared_sizes += static_cast<std::int64_t>(squares[lane]);
  if (i > 0) previous = child_ends[last[i - 1]];
#endif
  for (; i < count; ++i) {
    const std::int32_t next = child_ends[last[i]];
    const std::int64_t size = next - previous;
    found.squared_sizes += size * size;
    kept[found.count] = next - 1;
    found.count += static_cast<int>(size > 0);
    previous = next;
  }
  return found;
}

}  // namespace reckon::RECKON_PATH

#endif
