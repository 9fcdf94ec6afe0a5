// Runs the accumulator code of core/accumulator_code.h. The accumulator is a few vectors that stay
// in registers, so a formula reads its operands and writes its result, and nothing in between.
#ifndef RECKON_CORE_SIMD_ACCUMULATOR_H
#define RECKON_CORE_SIMD_ACCUMULATOR_H

#include "core/simd/elementwise.h"

namespace reckon::RECKON_PATH {

// The new value of the accumulator `x`.
template <Action Which>
RECKON_INLINE Vec act(Vec x, Vec a, Vec b) {
  if constexpr (Which == Action::load) return a;
  if constexpr (Which == Action::add) return x + a;
  if constexpr (Which == Action::subtract) return x - a;
  if constexpr (Which == Action::subtract_from) return a - x;
  if constexpr (Which == Action::multiply) return x * a;
  if constexpr (Which == Action::divide) return x / a;
  if constexpr (Which == Action::divide_into) return a / x;
  if constexpr (Which == Action::chain) return chain(x, a);
  if constexpr (Which == Action::min) return min(x, a);
  if constexpr (Which == Action::max) return max(x, a);
  if constexpr (Which == Action::less) return less(x, a);
  if constexpr (Which == Action::greater) return less(a, x);
  if constexpr (Which == Action::less_equal) return less_equal(x, a);
  if constexpr (Which == Action::greater_equal) return less_equal(a, x);
  if constexpr (Which == Action::equal) return equal(x, a);
  if constexpr (Which == Action::require) return require(a, x);
  if constexpr (Which == Action::negate) return -x;
  if constexpr (Which == Action::load_product) return a * b;
  if constexpr (Which == Action::add_product) return x + rounded(a * b);
  if constexpr (Which == Action::subtract_product) return x - rounded(a * b);
  if constexpr (Which == Action::require_less) return nan_where(invert(lt(a, b)), x);
  if constexpr (Which == Action::require_less_equal) return nan_where(invert(le(a, b)), x);
  if constexpr (Which == Action::require_equal) return nan_where(invert(eq(a, b)), x);
}

template <Action Which, Sharing Shared, int Vectors>
RECKON_INLINE void act(Vec (&x)[Vectors], const AccumulatorTerm& term, std::ptrdiff_t first) {
  RECKON_UNROLL
  for (int j = 0; j < Vectors; ++j) {
    const std::ptrdiff_t at = first + j * kWidth;
    Vec a{};
    Vec b{};
    if constexpr (arity(Which) > 0)
      a = Shared == Sharing::first ? splat(*term.a) : load(term.a + at);
    if constexpr (arity(Which) > 1)
      b = Shared == Sharing::second ? splat(*term.b) : load(term.b + at);
    x[j] = act<Which>(x[j], a, b);
  }
}

template <int Vectors>
RECKON_INLINE void store_all(double* out, const Vec (&x)[Vectors]) {
  RECKON_UNROLL
  for (int j = 0; j < Vectors; ++j) store(out + j * kWidth, x[j]);
}

// Each action ends in a jump of its own to the next. Processors predict those two or three times as
// well as the one jump of a `switch`. The interpreter is a macro, as GCC warns of labels as values
// in a template even under __extension__.
// clang-format off
#define RECKON_JUMP(to) __extension__({ term = (to); goto* kLabels[term->code]; })

// Three labels for each action, in the order of term_code().
#define RECKON_LABELS_0(name) &&name##_none, nullptr, nullptr,
#define RECKON_LABELS_1(name) &&name##_none, &&name##_first, nullptr,
#define RECKON_LABELS_2(name) &&name##_none, &&name##_first, &&name##_second,
#define RECKON_LABELS(name, operands) RECKON_LABELS_##operands(name)

#define RECKON_CASE(name, sharing) \
  name##_##sharing: act<Action::name, Sharing::sharing>(x, *term, first); RECKON_JUMP(term + 1);
#define RECKON_CASES_0(name) RECKON_CASE(name, none)
#define RECKON_CASES_1(name) RECKON_CASES_0(name) RECKON_CASE(name, first)
#define RECKON_CASES_2(name) RECKON_CASES_1(name) RECKON_CASE(name, second)
#define RECKON_CASES(name, operands) RECKON_CASES_##operands(name)

// Takes the particles from `first` up to `end` through all the terms, `lanes` at a time.
#define RECKON_INTERPRETER(name, lanes)                                                       \
  static void name(const AccumulatorTerm* terms, std::ptrdiff_t first, std::ptrdiff_t end) {  \
    __extension__ static void* const kLabels[] = {                                            \
        RECKON_ACTIONS(RECKON_LABELS) RECKON_LABELS_0(store) RECKON_LABELS_0(finish)};        \
    Vec x[(lanes) / kWidth] = {};                                                             \
    const AccumulatorTerm* term = nullptr;                                                    \
    RECKON_JUMP(terms);                                                                       \
    RECKON_ACTIONS(RECKON_CASES)                                                              \
  store_none:                                                                                 \
    store_all(term->a + first, x);                                                            \
    RECKON_JUMP(term + 1);                                                                    \
  finish_none:                                                                                \
    first += (lanes);                                                                         \
    if (first < end) RECKON_JUMP(terms);                                                      \
  }
// clang-format on

// Half of the registers.
inline constexpr int kAccumulated = 4 * kWidth;

RECKON_INTERPRETER(accumulate_many, kAccumulated)
RECKON_INTERPRETER(accumulate_few, kLanes)

inline void accumulate(const AccumulatorTerm* terms, int count) {
  const int many = count / kAccumulated * kAccumulated;
  if (many > 0) accumulate_many(terms, 0, many);
  if (many < count) accumulate_few(terms, many, count);
}

}  // namespace reckon::RECKON_PATH

#endif
