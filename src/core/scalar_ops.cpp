// Operations on tables and on the tails of distributions, one lane at a time.
#include <algorithm>

#include "core/kernels.h"
#include "core/lookup_table.h"
#include "core/tails.h"

namespace reckon {
namespace {

template <int... Position, class Function>
void by_lane(const Call& call, Function function) {
  if (((call.in[Position].step == 0) && ...)) {
    std::fill_n(call.out, call.count, function(call.in[Position].data[0]...));
    return;
  }
  for (int i = 0; i < call.count; ++i) {
    call.out[i] = function(call.in[Position].data[call.in[Position].step == 0 ? 0 : i]...);
  }
}

void log_masses(const Call& call) {
  const TailFunctions& tails = tail_functions()[call.tag];
  by_lane<0, 1, 2, 3>(call, [&](auto... x) { return log_mass(tails, x...); });
}

void quantiles_between(const Call& call) {
  const TailFunctions& tails = tail_functions()[call.tag];
  by_lane<0, 1, 2, 3, 4>(call, [&](auto... x) { return quantile_between(tails, x...); });
}

}  // namespace

void fill_scalar_ops(Kernels& table) {
  const auto set = [&](Op op, OpKernel kernel) { table.ops[static_cast<int>(op)] = kernel; };
  set(Op::table_entry, read_table_entries);
  set(Op::log_mass, log_masses);
  set(Op::quantile_between, quantiles_between);
}

}  // namespace reckon
