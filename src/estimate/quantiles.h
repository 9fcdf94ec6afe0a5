// Exact weighted quantiles without a sort: a histogram finds the bin of each, and only that bin's
// particles are searched. Masses are whole numbers, so no result depends on the order of adding.
#ifndef RECKON_ESTIMATE_QUANTILES_H
#define RECKON_ESTIMATE_QUANTILES_H

#include <array>
#include <cstdint>
#include <vector>

#include "core/team.h"
#include "core/weights.h"

namespace reckon {

using Triple = std::array<double, 3>;

class QuantileFinder {
 public:
  QuantileFinder(int particles, int workers, const Kernels& kernels);

  // For each of three increasing probabilities, the least x whose cumulative weight reaches it.
  // `centre` and `spread` only place the bins.
  Triple find(const double* x, const Weights& weights, const Triple& probabilities, double centre,
              double spread, Team& team);

  struct Point {
    double x;
    std::uint64_t mass;
  };

 private:
  struct alignas(64) Workspace {
    std::vector<std::uint64_t> histogram;
    std::array<std::vector<Point>, 3> candidates;
  };

  void collect(const double* x, const Weights& weights, const std::uint16_t* wanted, Team& team);

  const Kernels* kernels_;
  Buffer<std::uint16_t> bins_;
  std::vector<Workspace> workspaces_;
};

}  // namespace reckon

#endif
