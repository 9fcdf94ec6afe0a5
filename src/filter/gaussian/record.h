// What a Gaussian filter finds. A deterministic filter is one group; an ensemble adds its sections.
#ifndef RECKON_FILTER_GAUSSIAN_RECORD_H
#define RECKON_FILTER_GAUSSIAN_RECORD_H

#include <vector>

#include "filter/gaussian/belief.h"

namespace reckon {

struct GaussianRecord {
  bool keep_moments = false;
  bool keep_forecasts = false;
  bool keep_beliefs = false;

  std::vector<double> logliks;    // by row and group
  std::vector<double> forecasts;  // by row, group and observed variable: mean and sd
  std::vector<double> moments;    // by visit, group and column: mean and sd
  std::vector<double> beliefs;    // by visit and group: the anchored mean and factor
  std::vector<int> fallbacks;     // rows
  std::vector<int> overshoots;    // rows

  static void append_moments(const Belief& belief, Index first, std::vector<double>& to) {
    for (Index i = first; i < belief.size(); ++i) {
      to.push_back(belief.mean[i]);
      to.push_back(belief.sd(i));
    }
  }

  void forecast(const Belief& belief, int observed) {
    if (keep_forecasts) append_moments(belief, belief.size() - observed, forecasts);
  }

  void visit(const Belief& belief) {
    if (keep_moments) append_moments(belief, 0, moments);
    if (!keep_beliefs) return;
    beliefs.insert(beliefs.end(), belief.mean.data(), belief.mean.data() + belief.mean.size());
    beliefs.insert(beliefs.end(), belief.factor.data(),
                   belief.factor.data() + belief.factor.size());
  }
};

}  // namespace reckon

#endif
