// Scores a prediction as it runs, against the observed values in its schedule's `data`. The
// trajectories never see those.
#ifndef RECKON_PREDICT_SCORE_RECORDER_H
#define RECKON_PREDICT_SCORE_RECORDER_H

#include <vector>

#include "filter/particle/loop.h"
#include "predict/scores.h"

namespace reckon {

// How to find the log density of each observed value given the states.
struct DensityOptions {
  SharedCode stage;  // null for no log scores
  // If so, the stage has an output for each value, which reads no other. If not, its first output
  // is the density of a whole row, and it is run with all values but one missing.
  bool is_separable = false;
  std::vector<int> data_slots;  // where a row's step inputs hold each value
};

struct PredictionScores : Scores {
  // By row and observed value: the log predictive density, its mcse, and the effective number of
  // draws behind it.
  std::vector<double> log_scores;
};

class ScoreRecorder final : public Observer {
 public:
  // `summaries` must be written for each time before this sees it.
  ScoreRecorder(const Setting& setting, Summariser& summariser, const Estimands& estimands,
                const ScoreOptions& options, const DensityOptions& density, const double* summaries,
                Stream stream, PredictionScores& scores);

  void before_row(Cloud& cloud, int row) override;
  void after_time(Cloud& cloud, const Outcome& outcome) override;

 private:
  // With only the values from `first` up to `end` observed.
  void evaluate_density(Cloud& cloud, int row, int first, int end);
  void append_log_score(const Weights& weights, const double* log_densities);

  const Schedule& schedule_;
  Summariser& summariser_;
  const std::vector<Variable>& variables_;
  const DensityOptions& density_;
  const double* summaries_;
  Stream stream_;
  PredictionScores& scores_;
  DrawScorer scorer_;
  Stage* stage_;
  Table log_densities_;
  std::vector<double> step_inputs_;
  const double* observed_ = nullptr;
};

}  // namespace reckon

#endif
