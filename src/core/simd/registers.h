// A processor's vector register of RECKON_WIDTH doubles, and the primitives that differ between
// instruction sets. `lesser` and `greater` give their second operand when either is NaN.
#ifndef RECKON_CORE_SIMD_REGISTERS_H
#define RECKON_CORE_SIMD_REGISTERS_H

#define RECKON_INLINE inline __attribute__((always_inline))
#define RECKON_UNROLL _Pragma("GCC unroll 16")

namespace reckon::RECKON_PATH::hardware {

inline constexpr int kWidth = RECKON_WIDTH;
using Vec = double __attribute__((vector_size(8 * RECKON_WIDTH)));
using Bits = std::uint64_t __attribute__((vector_size(8 * RECKON_WIDTH)));

RECKON_INLINE Bits bits_of(Vec x) { return reinterpret_cast<Bits>(x); }
RECKON_INLINE Vec from_bits(Bits bits) { return reinterpret_cast<Vec>(bits); }
RECKON_INLINE Vec splat(double x) { return x - Vec{}; }

RECKON_INLINE Vec load(const double* from) {
  Vec x;
  std::memcpy(&x, from, sizeof x);
  return x;
}

RECKON_INLINE void store(double* to, Vec x) { std::memcpy(to, &x, sizeof x); }

// Stops the compiler from fusing the product `x` into a later sum.
RECKON_INLINE Vec rounded(Vec x) {
#if RECKON_WIDTH == 8
  __asm__("" : "+v"(x));
#elif defined(__SSE2__)
  __asm__("" : "+x"(x));
#elif defined(__aarch64__)
  __asm__("" : "+w"(x));
#else
  __asm__("" : "+m"(x));
#endif
  return x;
}

RECKON_INLINE Bits mix_lanes(Bits bits) {
#if RECKON_WIDTH == 2
  return Bits{mix(bits[0]), mix(bits[1])};  // 128-bit vectors cannot multiply 64-bit integers
#else
  bits = (bits ^ (bits >> 30)) * kMixFirst;
  bits = (bits ^ (bits >> 27)) * kMixSecond;
  return bits ^ (bits >> 31);
#endif
}

// Mixes `first` plus each lane's index times kWeyl.
RECKON_INLINE Bits mix_from(std::uint64_t first) {
#if RECKON_WIDTH == 2
  return Bits{mix(first), mix(first + kWeyl)};
#else
  Bits steps{};
  RECKON_UNROLL
  for (int lane = 0; lane < kWidth; ++lane) steps[lane] = lane * kWeyl;
  return mix_lanes(steps + first);
#endif
}

#if RECKON_WIDTH == 8

// The masked forms avoid GCC's false reports of uninitialised values in the plain ones.
using Mask = __mmask8;
inline constexpr Mask kAll = 0xff;
RECKON_INLINE Mask lt(Vec a, Vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
RECKON_INLINE Mask le(Vec a, Vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ); }
RECKON_INLINE Mask eq(Vec a, Vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_EQ_OQ); }
RECKON_INLINE Mask either_nan(Vec a, Vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_UNORD_Q); }
RECKON_INLINE Mask invert(Mask m) { return static_cast<Mask>(~m); }
RECKON_INLINE unsigned lanes_of(Mask m) { return m; }
RECKON_INLINE Vec select(Mask m, Vec yes, Vec no) { return _mm512_mask_blend_pd(m, no, yes); }
RECKON_INLINE Vec zero_unless(Mask m, Vec x) { return _mm512_maskz_mov_pd(m, x); }
RECKON_INLINE Vec nan_where(Mask m, Vec x) { return select(m, splat(kNaN), x); }
RECKON_INLINE Vec lesser(Vec a, Vec b) { return _mm512_maskz_min_pd(kAll, a, b); }
RECKON_INLINE Vec greater(Vec a, Vec b) { return _mm512_maskz_max_pd(kAll, a, b); }
RECKON_INLINE Vec sqrt(Vec x) { return _mm512_maskz_sqrt_pd(kAll, x); }
RECKON_INLINE Vec round(Vec x) { return _mm512_maskz_roundscale_pd(kAll, x, 8); }
RECKON_INLINE Vec floor(Vec x) { return _mm512_maskz_roundscale_pd(kAll, x, 9); }
RECKON_INLINE Vec last_lane(Vec x) {
  return _mm512_maskz_permutexvar_pd(kAll, _mm512_set1_epi64(7), x);
}
RECKON_INLINE Vec running_sum(Vec x) {
  x += _mm512_maskz_permutex_pd(0xaa, x, 0x80);
  x += _mm512_maskz_permutex_pd(0xcc, x, 0x50);
  return x + _mm512_maskz_permutexvar_pd(0xf0, _mm512_set1_epi64(3), x);
}
RECKON_INLINE void store_whole(std::int32_t* to, Vec x) {
  _mm256_storeu_si256(reinterpret_cast<__m256i*>(to), _mm512_maskz_cvttpd_epi32(kAll, x));
}

#else

using Mask = Bits;
RECKON_INLINE Mask lt(Vec a, Vec b) { return reinterpret_cast<Mask>(a < b); }
RECKON_INLINE Mask le(Vec a, Vec b) { return reinterpret_cast<Mask>(a <= b); }
RECKON_INLINE Mask eq(Vec a, Vec b) { return reinterpret_cast<Mask>(a == b); }
RECKON_INLINE Mask invert(Mask m) { return ~m; }
RECKON_INLINE Vec zero_unless(Mask m, Vec x) { return from_bits(m & bits_of(x)); }
// A double with every bit set is a NaN.
RECKON_INLINE Vec nan_where(Mask m, Vec x) { return from_bits(m | bits_of(x)); }

#endif

#if RECKON_WIDTH == 4

RECKON_INLINE Mask either_nan(Vec a, Vec b) { return bits_of(_mm256_cmp_pd(a, b, _CMP_UNORD_Q)); }
RECKON_INLINE unsigned lanes_of(Mask m) { return _mm256_movemask_pd(from_bits(m)); }
RECKON_INLINE Vec select(Mask m, Vec yes, Vec no) {
  return _mm256_blendv_pd(no, yes, from_bits(m));
}
RECKON_INLINE Vec lesser(Vec a, Vec b) { return _mm256_min_pd(a, b); }
RECKON_INLINE Vec greater(Vec a, Vec b) { return _mm256_max_pd(a, b); }
RECKON_INLINE Vec sqrt(Vec x) { return _mm256_sqrt_pd(x); }
RECKON_INLINE Vec round(Vec x) { return _mm256_round_pd(x, 8); }
RECKON_INLINE Vec floor(Vec x) { return _mm256_round_pd(x, 9); }
RECKON_INLINE Vec last_lane(Vec x) { return _mm256_permute4x64_pd(x, 0xff); }
RECKON_INLINE Vec running_sum(Vec x) {
  x += _mm256_unpacklo_pd(Vec{}, x);
  return x + _mm256_blend_pd(Vec{}, _mm256_permute4x64_pd(x, 0x55), 0xc);
}
RECKON_INLINE void store_whole(std::int32_t* to, Vec x) {
  _mm_storeu_si128(reinterpret_cast<__m128i*>(to), _mm256_cvttpd_epi32(x));
}

#elif RECKON_WIDTH == 2

RECKON_INLINE Vec last_lane(Vec x) { return Vec{x[1], x[1]}; }
RECKON_INLINE Vec running_sum(Vec x) { return x + Vec{0, x[0]}; }

#ifdef __aarch64__
RECKON_INLINE Vec select(Mask m, Vec yes, Vec no) {
  return vbslq_f64(reinterpret_cast<uint64x2_t>(m), yes, no);
}
RECKON_INLINE Vec sqrt(Vec x) { return vsqrtq_f64(x); }
RECKON_INLINE Vec round(Vec x) { return vrndnq_f64(x); }
RECKON_INLINE Vec floor(Vec x) { return vrndmq_f64(x); }
#else
RECKON_INLINE Vec select(Mask m, Vec yes, Vec no) {
  return from_bits((m & bits_of(yes)) | (~m & bits_of(no)));
}
// Adding 2^52 leaves no bits for a fraction. Larger numbers are whole already.
RECKON_INLINE Vec round(Vec x) {
  const Bits sign = bits_of(x) & bits_of(splat(-0.0));
  const Vec size = from_bits(bits_of(x) ^ sign);
  const Vec shift = zero_unless(lt(size, splat(0x1p52)), splat(0x1p52));
  return from_bits(bits_of((size + shift) - shift) | sign);
}
RECKON_INLINE Vec floor(Vec x) {
  const Vec nearest = round(x);
  return nearest - zero_unless(lt(x, nearest), splat(1));
}
#ifdef __SSE2__
RECKON_INLINE Vec sqrt(Vec x) { return _mm_sqrt_pd(x); }
#else
RECKON_INLINE Vec sqrt(Vec x) { return Vec{std::sqrt(x[0]), std::sqrt(x[1])}; }
#endif
#endif

#ifdef __SSE2__
RECKON_INLINE Mask either_nan(Vec a, Vec b) { return bits_of(_mm_cmpunord_pd(a, b)); }
RECKON_INLINE unsigned lanes_of(Mask m) { return _mm_movemask_pd(from_bits(m)); }
RECKON_INLINE Vec lesser(Vec a, Vec b) { return _mm_min_pd(a, b); }
RECKON_INLINE Vec greater(Vec a, Vec b) { return _mm_max_pd(a, b); }
RECKON_INLINE void store_whole(std::int32_t* to, Vec x) {
  _mm_storel_epi64(reinterpret_cast<__m128i*>(to), _mm_cvttpd_epi32(x));
}
#else
RECKON_INLINE Mask either_nan(Vec a, Vec b) { return ~(eq(a, a) & eq(b, b)); }
RECKON_INLINE unsigned lanes_of(Mask m) { return (m[0] & 1U) | (m[1] & 2U); }
RECKON_INLINE Vec lesser(Vec a, Vec b) { return select(lt(a, b), a, b); }
RECKON_INLINE Vec greater(Vec a, Vec b) { return select(lt(b, a), a, b); }
RECKON_INLINE void store_whole(std::int32_t* to, Vec x) {
  to[0] = static_cast<std::int32_t>(x[0]);
  to[1] = static_cast<std::int32_t>(x[1]);
}
#endif

#endif

RECKON_INLINE bool any(Mask m) { return lanes_of(m) != 0; }
RECKON_INLINE bool all(Mask m) { return lanes_of(m) == (1U << kWidth) - 1; }

}  // namespace reckon::RECKON_PATH::hardware

#endif
