// Code for cheap arithmetic, in which each term changes one running value, the accumulator.
#ifndef RECKON_CORE_ACCUMULATOR_CODE_H
#define RECKON_CORE_ACCUMULATOR_CODE_H

#include <cstdint>

namespace reckon {

// One row per action: its name and its number of operands, which are `a` and `b`. With x for the
// accumulator, `subtract` gives x - a and `subtract_from` gives a - x; `less` gives x < a. Those
// that require something keep x where it holds of the operands, and give NaN elsewhere.
#define RECKON_ACTIONS(ROW)  \
  ROW(negate, 0)             \
  ROW(load, 1)               \
  ROW(add, 1)                \
  ROW(subtract, 1)           \
  ROW(subtract_from, 1)      \
  ROW(multiply, 1)           \
  ROW(divide, 1)             \
  ROW(divide_into, 1)        \
  ROW(chain, 1)              \
  ROW(min, 1)                \
  ROW(max, 1)                \
  ROW(less, 1)               \
  ROW(greater, 1)            \
  ROW(less_equal, 1)         \
  ROW(greater_equal, 1)      \
  ROW(equal, 1)              \
  ROW(require, 1)            \
  ROW(load_product, 2)       \
  ROW(add_product, 2)        \
  ROW(subtract_product, 2)   \
  ROW(require_less, 2)       \
  ROW(require_less_equal, 2) \
  ROW(require_equal, 2)

enum class Action : std::uint8_t {
#define RECKON_ROW(name, operands) name,
  RECKON_ACTIONS(RECKON_ROW)
#undef RECKON_ROW
      store,  // writes the accumulator to `a`
  finish,     // ends the code
};

inline constexpr int kActionOperands[] = {
#define RECKON_ROW(name, operands) operands,
    RECKON_ACTIONS(RECKON_ROW) 1, 0
#undef RECKON_ROW
};

constexpr int arity(Action action) { return kActionOperands[static_cast<int>(action)]; }

// Which operand is one value for all particles.
enum class Sharing : std::uint8_t { none, first, second };

constexpr int term_code(Action action, Sharing sharing) {
  return 3 * static_cast<int>(action) + static_cast<int>(sharing);
}

struct AccumulatorTerm {
  int code;
  double* a;
  const double* b;
};

}  // namespace reckon

#endif
