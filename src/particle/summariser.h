// The mean, spread, quantiles and Monte Carlo error of a variable under a cloud's weights.
#ifndef RECKON_PARTICLE_SUMMARISER_H
#define RECKON_PARTICLE_SUMMARISER_H

#include <vector>

#include "genealogy.h"
#include "quantiles.h"

namespace reckon {

struct Variable {
  int column = 0;
  int level = 0;  // if positive, the variable is the indicator of this category
  bool angle = false;
};

struct Summary {
  double mean;
  double sd;
  double mcse;  // NaN where too few families are left to tell
  Triple quantiles;
};

class Summariser {
 public:
  Summariser(int particles, double level, const Kernels& kernels, Team& team);

  // Sets the tabulated weights and the families for the calls that follow.
  void begin(const Weights& weights, const Genealogy& genealogy);
  Summary summarise(Columns cloud, Variable variable);
  // The same without quantiles.
  Summary moments(const double* x);

 private:
  Summary summarise_level(const double* x, int level);
  Summary summarise_angle(const double* x);
  const double* transform(Op op, const double* x, double second = 0);

  struct Lineage {
    const Families* families;
    double concentration;
  };

  Triple probabilities_;
  const Kernels& kernels_;
  Team& team_;
  const Weights* weights_ = nullptr;
  std::vector<Lineage> lineages_;
  QuantileFinder finder_;
  Buffer<double> cumulative_;
  Buffer<double> derived_;
  std::vector<WeightSums> sums_;
  std::vector<double> offsets_;
};

}  // namespace reckon

#endif
