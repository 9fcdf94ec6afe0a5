// The mean, spread, quantiles and Monte Carlo error of a variable under a cloud's weights.
#ifndef RECKON_ESTIMATE_SUMMARISER_H
#define RECKON_ESTIMATE_SUMMARISER_H

#include <functional>
#include <vector>

#include "estimate/genealogy.h"
#include "estimate/quantiles.h"

namespace reckon {

struct Variable {
  int column = 0;
  int level = 0;  // if positive, the variable is the indicator of this category
  bool angle = false;
  // If not negative, the columns of each particle's own mean and variance; `column` holds a draw.
  int mean_column = -1;
  int variance_column = -1;
};

struct Summary {
  double mean;
  double sd;
  double mcse;  // NaN where too few families are left to tell
  Triple quantiles;
};

inline constexpr int kSummaryFields = 6;

inline double* write_summary(const Summary& summary, double* out) {
  for (const double field : {summary.mean, summary.sd, summary.mcse}) *out++ = field;
  for (const double quantile : summary.quantiles) *out++ = quantile;
  return out;
}

class Summariser {
 public:
  // With a `level` of 0 it finds no quantiles.
  Summariser(int particles, double level, const Kernels& kernels, Team& team);

  // Sets the tabulated weights and the families for the calls that follow.
  void begin(const Weights& weights, const Genealogy& genealogy);
  Summary summarise(Columns cloud, Variable variable);
  // The same without quantiles, for a real variable.
  Summary moments(const double* x);
  // The operation applied to x and a number. The result holds until the next call, or the next
  // summary of a level or angle, and may be that call's `x`.
  const double* transform(Op op, const double* x, double second = 0);
  const double* transform(Op op, const double* x, Operand second);

  // Replaces the variance of a mean where the families do not tell it: takes the values, and their
  // moments with the families' mcse.
  std::function<double(const double* x, const Summary& plain)> amend_variance;

 private:
  Summary summarise_level(const double* x, int level);
  Summary summarise_angle(const double* x);
  Triple quantiles(const double* x, const Summary& moments);

  struct Lineage {
    const Families* families;
    double concentration;
  };

  Triple probabilities_;
  const Kernels& kernels_;
  Team& team_;
  const Weights* weights_ = nullptr;
  std::vector<Lineage> lineages_;
  bool untold_ = false;
  QuantileFinder finder_;
  Buffer<double> cumulative_;
  Buffer<double> derived_;
  std::vector<WeightSums> sums_;
  std::vector<double> offsets_;
};

}  // namespace reckon

#endif
