// Chooses parents for a new generation. Every scheme gives the children in their parents' order,
// which keeps families in one piece and memory access in one direction.
#ifndef RECKON_CORE_RESAMPLER_H
#define RECKON_CORE_RESAMPLER_H

#include <cstdint>
#include <vector>

#include "core/team.h"
#include "core/weights.h"

namespace reckon {

enum class Scheme : std::uint8_t { systematic, stratified, residual, multinomial };

class Resampler {
 public:
  Resampler(Scheme scheme, int parents, int children, const Kernels& kernels);

  // The weights must be tabulated.
  void draw(const Weights& weights, Stream stream, Team& team);

  // Copies each child's values from its parent.
  void gather(Columns parents, Columns children, int columns) const {
    for (int column = 0; column < columns; ++column) {
      kernels_->gather(parents[column], ancestors(), children[column], padded(children_));
    }
  }

  // Each child's parent, padded to a whole group.
  const std::int32_t* ancestors() const { return ancestors_.data(); }
  // For each parent, the number of children that it and all before it have.
  const std::int32_t* child_ends() const { return ends_.data(); }

 private:
  void draw_by_block(const Weights& weights, Stream stream, Team& team);
  void count_multinomial(const Weights& weights, Stream stream, Team& team);
  void count_residual(const Weights& weights, Stream stream, Team& team);
  double sorted_points(int count, Stream stream, Team& team);

  Scheme scheme_;
  int parents_;
  int children_;
  const Kernels* kernels_;
  Buffer<std::int32_t> ends_;
  Buffer<std::int32_t> ancestors_;
  Buffer<double> points_;
  std::vector<std::int32_t> block_starts_;
};

}  // namespace reckon

#endif
