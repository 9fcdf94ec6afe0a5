// Statistics of an ensemble of independent trials, some of which may diverge (Taylor 2019).
#ifndef RECKON_PREDICT_TRIALS_H
#define RECKON_PREDICT_TRIALS_H

#include <vector>

#include "estimate/summariser.h"
#include "filter/particle/filter.h"

namespace reckon {

// A summary, then the kurtosis and the number of trials that have diverged.
inline constexpr int kTrialFields = kSummaryFields + 2;

// Which trials are still sound. One that has diverged stays so, and gets no weight.
class Survivors {
 public:
  Survivors(int trials, const Kernels& kernels) : weights_(trials, kernels) {}

  // Drops the trials in which any column is NaN or beyond the limit.
  void inspect(Columns values, int columns, double limit, Team& team);
  // Drops those that `other` has dropped.
  void intersect(const Survivors& other, Team& team);
  bool alive(int trial) const { return lost_ < weights_.size() && weights_.alive(trial); }

  // Writes kTrialFields values for one variable.
  void summarise(Summariser& summariser, Columns values, Variable variable, double* out);

 private:
  template <class Sound>
  void keep(const Sound& sound, Team& team);

  Weights weights_;
  int lost_ = 0;
};

struct TrialModel {
  ParticleFilter& filter;  // it scores nothing, and has been started
  std::vector<Variable> variables;
  std::vector<int> partners;  // for each variable, the first model's column to subtract, or -1
};

// Several models on common random numbers. Results come model by model, and then difference by
// difference.
class Trials {
 public:
  Trials(std::vector<TrialModel> models, double limit, double level, Team& team);

  // Takes one model to its next time.
  void step(std::size_t model);
  // Appends kTrialFields values for each result.
  void summarise(std::vector<double>& out);
  // Appends each result's value in every trial, NaN where it has diverged.
  void sample(std::vector<double>& out);

 private:
  Columns values_of(std::size_t model) const;
  // Calls use(survivors, values, variable) for each result in turn.
  template <class Use>
  void each_result(const Use& use);

  std::vector<TrialModel> models_;
  double limit_;
  Team& team_;
  int trials_;
  Summariser summariser_;
  std::vector<Survivors> survivors_;
  std::vector<Survivors> pairs_;  // of each later model and the first
  Table difference_;
};

}  // namespace reckon

#endif
