// Quantiles and proper scores of a forecast that is held as weighted draws, each with its Monte
// Carlo error. None needs a sort.
#ifndef RECKON_PREDICT_SCORES_H
#define RECKON_PREDICT_SCORES_H

#include <vector>

#include "estimate/summariser.h"

namespace reckon {

// What is asked of a forecast besides its summaries.
struct ScoreOptions {
  std::vector<double> probabilities;  // of the quantiles
  // For each variable, which of a row's observed values it forecasts. Empty for no CRPS.
  std::vector<int> elements;
};

// Values by time and variable, each followed by its mcse.
struct Scores {
  std::vector<double> quantiles;  // at each probability in turn
  std::vector<double> crps;       // NaN where nothing was observed
};

class DrawScorer {
 public:
  // `level` is the summariser's. All that it is given must outlive it.
  DrawScorer(Summariser& summariser, const ScoreOptions& options, int particles, double level,
             const Kernels& kernels, Team& team);

  // Adds the scores of one time. The summariser must have begun on these weights, and written the
  // variables' `summaries`. `observed` are the row's values.
  void score(Columns draws, const Weights& weights, const std::vector<Variable>& variables,
             const double* summaries, const double* observed, Scores& scores);

 private:
  struct Estimate {
    double value;
    double mcse;
  };

  // The draws of a bin, or of all the bins before one.
  struct Bin {
    double weight = 0;
    double sum = 0;  // of their weighted distances from the median
  };

  void take_draws(Columns draws, Variable variable);
  Estimate quantile(double probability);
  Estimate crps(double observed);
  void fill_bins();

  Summariser& summariser_;
  const ScoreOptions& options_;
  double level_;
  Team& team_;
  QuantileFinder finder_;

  const Weights* weights_ = nullptr;
  Summary summary_{};
  const double* x_ = nullptr;
  Buffer<double> derived_;  // holds `x_` for a category or an angle
  Buffer<double> influence_;
  std::vector<int> bin_of_;
  std::vector<Bin> bins_;
};

}  // namespace reckon

#endif
