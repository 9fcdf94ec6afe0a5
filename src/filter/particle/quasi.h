// Sequential quasi-Monte Carlo (Gerber and Chopin 2015). The parents lie along a Hilbert curve, so
// that systematic resampling is one coordinate of a net whose others are the children's
// noise.
#ifndef RECKON_FILTER_PARTICLE_QUASI_H
#define RECKON_FILTER_PARTICLE_QUASI_H

#include <array>
#include <cstdint>
#include <vector>

#include "core/sobol.h"
#include "filter/particle/replay.h"

namespace reckon {

class Quasi final : public Ordering, public NoiseSource {
 public:
  // The curve runs through the first few of `columns`.
  Quasi(const Setting& setting, std::vector<int> columns);

  void arrange(Cloud& cloud) override;
  void begin(Block block, Stream stream) override;
  void fill(const Kernels& kernels, Op op, const Call& call) const override;

 private:
  void find_places(const Cloud& cloud);
  void sort_places();

  Setting setting_;
  std::vector<int> columns_;
  std::array<std::vector<int>, 3> sites_;
  const std::vector<int>* running_ = nullptr;
  int first_ = 0;  // the coordinate of the running block's first site
  int next_ = 0;
  std::vector<std::vector<std::uint32_t>> digits_;  // by coordinate and particle
  std::vector<std::uint64_t> places_;               // a place on the curve above a particle's index
  std::vector<std::uint64_t> sorted_;
  Table arranged_;
};

}  // namespace reckon

#endif
