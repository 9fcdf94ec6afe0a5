// Summaries of Gaussian beliefs. An ensemble has a belief of its own and one for each of some
// smaller replicates, whose spread gives the Monte Carlo error; other filters have just one.
#ifndef RECKON_FILTER_GAUSSIAN_SUMMARIES_H
#define RECKON_FILTER_GAUSSIAN_SUMMARIES_H

#include <vector>

#include "filter/gaussian/belief.h"
#include "filter/result.h"

namespace reckon {

struct NormalEstimands : Estimands {
  double critical_value = 0;  // from the mean to the outer quantiles, in standard deviations
  // The variance of an estimate over that of a replicate's: 0 if there is no sampling, and NaN if
  // there are no replicates.
  double variance_ratio = 0;
  std::vector<Variable> forecast_variables;  // to summarise before each row is seen
  bool keeps_beliefs = false;                // for a smoother
};

// The Monte Carlo variance of an estimate, from the same estimate of each replicate.
double replicate_variance(const std::vector<double>& estimates, double variance_ratio);

// Appends a summary of each variable. `beliefs` has the estimate's, and then `replicates` more.
void append_summaries(const Belief* beliefs, int replicates, const std::vector<Variable>& variables,
                      const NormalEstimands& estimands, std::vector<double>& summaries);

// Appends an anchored belief's mean and factor.
void append_belief(const Belief& belief, std::vector<double>& beliefs);

// From such beliefs, by time and then replicate, gives the summaries given all the rows.
std::vector<double> smooth_beliefs(const double* beliefs, int times, int replicates, Index size,
                                   const NormalEstimands& estimands, Team& team);

}  // namespace reckon

#endif
