#include "filter/control_variate/linear_control.h"

#include <algorithm>
#include <utility>

namespace reckon {

LinearControl::LinearControl(Table start, Belief known, int particles, const Kernels& kernels,
                             Team& team)
    : values(std::move(start)),
      exact(std::move(known)),
      particles_(particles),
      kernels_(kernels),
      team_(team),
      next_(particles, static_cast<int>(exact.size())) {}

void LinearControl::scatter(Columns from, const std::vector<int>& targets, Columns to, Span span) {
  for (int i = 0; i < static_cast<int>(targets.size()); ++i) {
    std::copy_n(from[i] + span.first, span.count, to[targets[i]] + span.first);
  }
}

void LinearControl::advance(const Affine& map, const std::vector<int>& targets, Columns normals) {
  each_block([&](Span span) {
    for (Index i = 0; i < map.offset.size(); ++i) {
      Combination sum(kernels_, span, next_[i], map.offset[i]);
      sum.add(map.state.row(i), values.view());
      sum.add(map.noise.row(i), normals);
    }
    scatter(next_.view(), targets, values.view(), span);
  });
  exact.linearise(map, moved_);
  exact.advance(moved_, targets);
}

}  // namespace reckon
