// Fills the table of kernels for the width that the including file chose.
#ifndef RECKON_CORE_SIMD_TABLE_H
#define RECKON_CORE_SIMD_TABLE_H

#include "core/simd/cloud.h"
#include "core/simd/elementwise.h"
#include "core/simd/indices.h"
#include "core/simd/samplers.h"

namespace reckon::RECKON_PATH {

// NOLINTNEXTLINE(misc-definitions-in-headers): each width includes this once, in its own namespace
void fill(Kernels& table) {
#define RECKON_OP(name) table.ops[static_cast<int>(Op::name)]
  RECKON_OP(normal) = fill_normal;
  RECKON_OP(uniform) = fill_uniform;
  RECKON_OP(copy) = apply<copy, true, 0>;
  RECKON_OP(add) = apply<add, true, 0, 1>;
  RECKON_OP(subtract) = apply<subtract, true, 0, 1>;
  RECKON_OP(multiply) = apply<multiply, true, 0, 1>;
  RECKON_OP(divide) = apply<divide, true, 0, 1>;
  RECKON_OP(multiply_add) = apply<multiply_add, true, 0, 1, 2>;
  RECKON_OP(chain) = apply<chain, true, 0, 1>;
  RECKON_OP(negate) = apply<negate, true, 0>;
  RECKON_OP(less) = apply<less, true, 0, 1>;
  RECKON_OP(less_equal) = apply<less_equal, true, 0, 1>;
  RECKON_OP(equal) = apply<equal, true, 0, 1>;
  RECKON_OP(logical_and) = apply<logical_and, true, 0, 1>;
  RECKON_OP(logical_or) = apply<logical_or, true, 0, 1>;
  RECKON_OP(logical_not) = apply<logical_not, true, 0>;
  RECKON_OP(is_missing) = apply<is_missing, true, 0>;
  RECKON_OP(select) = apply<choose, true, 0, 1, 2>;
  RECKON_OP(require) = apply<require, true, 0, 1>;
  RECKON_OP(min) = apply<min, true, 0, 1>;
  RECKON_OP(max) = apply<max, true, 0, 1>;
  RECKON_OP(abs) = apply<abs, true, 0>;
  RECKON_OP(sign) = apply<sign, true, 0>;
  RECKON_OP(floor) = apply<floor, true, 0>;
  RECKON_OP(round) = apply<round, true, 0>;
  RECKON_OP(sqrt) = apply<sqrt, true, 0>;
  RECKON_OP(wrap) = apply<wrap, true, 0>;
  RECKON_OP(normal_log_density) = normal_log_densities;
  RECKON_OP(exp) = apply<exp, false, 0>;
  RECKON_OP(expm1) = apply<expm1, false, 0>;
  RECKON_OP(log) = apply<log, false, 0>;
  RECKON_OP(log1p) = apply<log1p, false, 0>;
  RECKON_OP(sin) = apply<sin, false, 0>;
  RECKON_OP(cos) = apply<cos, false, 0>;
  RECKON_OP(qnorm) = apply<qnorm, false, 0>;
  RECKON_OP(factorial_rest) = apply<factorial_rest, false, 0>;
  RECKON_OP(deviance) = apply<deviance, false, 0, 1>;
  RECKON_OP(draw_gamma) = draw_gamma<false>;
  RECKON_OP(draw_log_gamma) = draw_gamma<true>;
  RECKON_OP(draw_poisson) = draw_poisson;
  RECKON_OP(draw_binomial) = draw_binomial;
#undef RECKON_OP

  table.any_nan = any_nan;
  table.add_log_weights = add_log_weights;
  table.exponentiate = exponentiate;
  table.count_systematic = count_systematic;
  table.count_stratified = count_stratified;
  table.fill_ancestors = fill_ancestors;
  table.follow_families = follow_families;
  table.gather = gather;
  table.moments = moments;
  table.histogram = histogram;
  table.find_bins = find_bins;
}

}  // namespace reckon::RECKON_PATH

#endif
