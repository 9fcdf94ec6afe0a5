// The operations that a graph may hold.
#ifndef RECKON_CORE_OPS_H
#define RECKON_CORE_OPS_H

#include <cstdint>
#include <string_view>

namespace reckon {

// One row per operation: its name, its number of operands and its kind.
#define RECKON_OPS(ROW)              \
  ROW(constant, 0, source)           \
  ROW(parameter, 0, source)          \
  ROW(step_input, 0, source)         \
  ROW(state, 0, source)              \
  ROW(normal, 0, noise)              \
  ROW(uniform, 0, noise)             \
  ROW(copy, 1, vector)               \
  ROW(add, 2, vector)                \
  ROW(subtract, 2, vector)           \
  ROW(multiply, 2, vector)           \
  ROW(divide, 2, vector)             \
  ROW(multiply_add, 3, vector)       \
  ROW(chain, 2, vector)              \
  ROW(negate, 1, vector)             \
  ROW(less, 2, vector)               \
  ROW(less_equal, 2, vector)         \
  ROW(equal, 2, vector)              \
  ROW(logical_and, 2, vector)        \
  ROW(logical_or, 2, vector)         \
  ROW(logical_not, 1, vector)        \
  ROW(is_missing, 1, vector)         \
  ROW(select, 3, vector)             \
  ROW(require, 2, vector)            \
  ROW(min, 2, vector)                \
  ROW(max, 2, vector)                \
  ROW(abs, 1, vector)                \
  ROW(sign, 1, vector)               \
  ROW(floor, 1, vector)              \
  ROW(round, 1, vector)              \
  ROW(sqrt, 1, vector)               \
  ROW(exp, 1, vector)                \
  ROW(expm1, 1, vector)              \
  ROW(log, 1, vector)                \
  ROW(log1p, 1, vector)              \
  ROW(sin, 1, vector)                \
  ROW(cos, 1, vector)                \
  ROW(qnorm, 1, vector)              \
  ROW(wrap, 1, vector)               \
  ROW(factorial_rest, 1, vector)     \
  ROW(deviance, 2, vector)           \
  ROW(normal_log_density, 4, vector) \
  ROW(power, 2, vector)              \
  ROW(modulo, 2, vector)             \
  ROW(tan, 1, vector)                \
  ROW(asin, 1, vector)               \
  ROW(acos, 1, vector)               \
  ROW(atan, 1, vector)               \
  ROW(atan2, 2, vector)              \
  ROW(sinh, 1, vector)               \
  ROW(cosh, 1, vector)               \
  ROW(tanh, 1, vector)               \
  ROW(asinh, 1, vector)              \
  ROW(acosh, 1, vector)              \
  ROW(atanh, 1, vector)              \
  ROW(lgamma, 1, vector)             \
  ROW(digamma, 1, vector)            \
  ROW(trigamma, 1, vector)           \
  ROW(pnorm, 1, vector)              \
  ROW(log_pnorm, 1, vector)          \
  ROW(qnorm_of_log, 1, vector)       \
  ROW(table_entry, 1, scalar)        \
  ROW(log_mass, 4, tail)             \
  ROW(quantile_between, 5, tail)     \
  ROW(draw_gamma, 1, sampler)        \
  ROW(draw_log_gamma, 1, sampler)    \
  ROW(draw_poisson, 2, sampler)      \
  ROW(draw_binomial, 3, sampler)

// What a node's tag means depends on its kind.
enum class OpKind : std::uint8_t {
  source,   // a value from outside; the tag is its index
  noise,    // a standard random number; the tag is its site
  vector,   // a pure function with a kernel for each vector width
  scalar,   // a pure function, computed lane by lane; the tag is that of any table
  tail,     // a function of a distribution's tails; the tag is its family
  sampler,  // a draw that may need further random numbers; the tag is its site
};

enum class Op : std::uint8_t {
#define RECKON_ROW(name, arity, kind) name,
  RECKON_OPS(RECKON_ROW)
#undef RECKON_ROW
};

struct OpInfo {
  std::string_view name;
  int arity;
  OpKind kind;
};

inline constexpr OpInfo kOps[] = {
#define RECKON_ROW(name, arity, kind) {#name, arity, OpKind::kind},
    RECKON_OPS(RECKON_ROW)
#undef RECKON_ROW
};

inline constexpr int kOpCount = sizeof(kOps) / sizeof(kOps[0]);
inline constexpr int kMaxOperands = 5;

constexpr const OpInfo& info(Op op) { return kOps[static_cast<int>(op)]; }

constexpr bool is_random(Op op) {
  return info(op).kind == OpKind::noise || info(op).kind == OpKind::sampler;
}

}  // namespace reckon

#endif
