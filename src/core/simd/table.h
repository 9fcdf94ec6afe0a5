// Fills the table of kernels for the width that the including file chose.
#ifndef RECKON_CORE_SIMD_TABLE_H
#define RECKON_CORE_SIMD_TABLE_H

#include "core/simd/accumulator.h"
#include "core/simd/cloud.h"
#include "core/simd/count_samplers.h"
#include "core/simd/elementwise.h"
#include "core/simd/gamma_sampler.h"
#include "core/simd/indices.h"
#include "core/simd/normal_intervals.h"
#include "core/simd/power.h"

namespace reckon::RECKON_PATH {

// NOLINTNEXTLINE(misc-definitions-in-headers): each width includes this once, in its own namespace
void fill(Kernels& table) {
#define RECKON_OP(name) table.ops[static_cast<int>(Op::name)]
  RECKON_OP(normal) = fill_normal;
  RECKON_OP(uniform) = fill_uniform;
  RECKON_OP(copy) = apply<copy, 0>;
  RECKON_OP(add) = apply<add, 0, 1>;
  RECKON_OP(subtract) = apply<subtract, 0, 1>;
  RECKON_OP(multiply) = apply<multiply, 0, 1>;
  RECKON_OP(divide) = apply<divide, 0, 1>;
  RECKON_OP(multiply_add) = apply<multiply_add, 0, 1, 2>;
  RECKON_OP(chain) = apply<chain, 0, 1>;
  RECKON_OP(negate) = apply<negate, 0>;
  RECKON_OP(less) = apply<less, 0, 1>;
  RECKON_OP(less_equal) = apply<less_equal, 0, 1>;
  RECKON_OP(equal) = apply<equal, 0, 1>;
  RECKON_OP(logical_and) = apply<logical_and, 0, 1>;
  RECKON_OP(logical_or) = apply<logical_or, 0, 1>;
  RECKON_OP(logical_not) = apply<logical_not, 0>;
  RECKON_OP(is_missing) = apply<is_missing, 0>;
  RECKON_OP(select) = apply<choose, 0, 1, 2>;
  RECKON_OP(require) = apply<require, 0, 1>;
  RECKON_OP(min) = apply<min, 0, 1>;
  RECKON_OP(max) = apply<max, 0, 1>;
  RECKON_OP(abs) = apply<abs, 0>;
  RECKON_OP(sign) = apply<sign, 0>;
  RECKON_OP(floor) = apply<floor, 0>;
  RECKON_OP(round) = apply<round, 0>;
  RECKON_OP(sqrt) = apply<sqrt, 0>;
  RECKON_OP(wrap) = apply<wrap, 0>;
  RECKON_OP(normal_log_density) = normal_log_densities;
  RECKON_OP(exp) = apply<exp, 0>;
  RECKON_OP(expm1) = apply<expm1, 0>;
  RECKON_OP(log) = apply<log, 0>;
  RECKON_OP(log1p) = apply<log1p, 0>;
  RECKON_OP(sin) = apply<sin, 0>;
  RECKON_OP(cos) = apply<cos, 0>;
  RECKON_OP(qnorm) = qnorms;
  RECKON_OP(tan) = apply<tan, 0>;
  RECKON_OP(asin) = apply<asin, 0>;
  RECKON_OP(acos) = apply<acos, 0>;
  RECKON_OP(atan) = apply<atan, 0>;
  RECKON_OP(sinh) = apply<sinh, 0>;
  RECKON_OP(cosh) = apply<cosh, 0>;
  RECKON_OP(tanh) = apply<tanh, 0>;
  RECKON_OP(asinh) = apply<asinh, 0>;
  RECKON_OP(acosh) = apply<acosh, 0>;
  RECKON_OP(atanh) = apply<atanh, 0>;
  RECKON_OP(lgamma) = apply<lgamma, 0>;
  RECKON_OP(digamma) = apply<digamma, 0>;
  RECKON_OP(trigamma) = apply<trigamma, 0>;
  RECKON_OP(pnorm) = apply<pnorm, 0>;
  RECKON_OP(log_pnorm) = apply<log_pnorm, 0>;
  RECKON_OP(qnorm_of_log) = apply<qnorm_of_log, 0>;
  RECKON_OP(atan2) = apply<atan2, 0, 1>;
  RECKON_OP(modulo) = apply<modulo, 0, 1>;
  RECKON_OP(power) = powers;
  RECKON_OP(factorial_rest) = apply<factorial_rest, 0>;
  RECKON_OP(deviance) = apply<deviance, 0, 1>;
  RECKON_OP(draw_gamma) = draw_gamma<false>;
  RECKON_OP(draw_log_gamma) = draw_gamma<true>;
  RECKON_OP(draw_poisson) = draw_poisson;
  RECKON_OP(draw_binomial) = draw_binomial;
#undef RECKON_OP
  use_for_normal_family<Op::log_mass, apply<normal_log_mass, 0, 1>>(table);
  use_for_normal_family<Op::quantile_between, apply<normal_quantile_between, 0, 1, 2>>(table);

  table.accumulate = accumulate;
  table.survey = survey;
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
