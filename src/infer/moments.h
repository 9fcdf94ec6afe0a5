// The means and covariances of a stage's outputs over many draws, in constant memory.
#ifndef RECKON_INFER_MOMENTS_H
#define RECKON_INFER_MOMENTS_H

#include <cstdint>
#include <vector>

#include "core/team.h"
#include "graph/stage.h"

namespace reckon {

// How the draws of one batch are spread: a Latin hypercube, or a scrambled Sobol sequence.
enum class Spread : std::uint8_t { independent, stratified, quasi };

struct Moments {
  double count = 0;
  std::vector<double> mean;
  std::vector<double> squares;  // about the mean: of each output, or by rows of each pair

  void absorb(const Moments& other);
};

// Throws Fault if an output is NaN.
Moments batch_moments(Stage& stage, int count, Spread spread, bool pairs, Stream stream,
                      const Kernels& kernels, Team& team);

}  // namespace reckon

#endif
