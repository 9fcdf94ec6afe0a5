// Writes what a particle filter finds to its result.
#ifndef RECKON_FILTER_PARTICLE_RECORDER_H
#define RECKON_FILTER_PARTICLE_RECORDER_H

#include <optional>
#include <utility>
#include <vector>

#include "filter/particle/loop.h"

namespace reckon {

// What to work out besides the outcomes.
struct ParticleEstimands : Estimands {
  SharedCode forecast;  // if not null, a stage whose outputs are summarised before each row
  std::vector<Variable> forecast_variables;
  // Once a time is in the history, each first column is copied to the second; see LinearSmoother.
  std::vector<std::pair<int, int>> anchors;
};

class ParticleRecorder final : public Observer {
 public:
  ParticleRecorder(const Setting& setting, ParticleEstimands estimands);

  // Begins a series. Its result's `clouds` and `history` are filled if it has room for them.
  void start(FilterResult& result, Stream stream);

  void resampled(const std::int32_t* parents) override;
  void before_row(Cloud& cloud, int row) override;
  void after_block(Cloud& cloud, Block block, const double* step_inputs) override;
  void impossible_row(Cloud& cloud, int row) override;
  void after_time(Cloud& cloud, const Outcome& outcome) override;

 private:
  void summarise(Cloud& cloud, Columns values, const std::vector<Variable>& variables,
                 std::vector<double>& summaries);
  void record_history(Cloud& cloud);
  void count_families(Cloud& cloud, const Outcome& outcome);

  Setting setting_;
  ParticleEstimands estimands_;
  std::optional<Summariser> summariser_;
  Stage* forecast_;
  Table forecasts_;

  FilterResult* result_ = nullptr;
  Stream forecast_stream_;
  int time_ = 0;
  std::vector<std::pair<int, double>> thin_times_;  // each with its effective families
  bool resumed_ = false;                            // from a saved cloud
  bool resampled_ = false;                          // in the present interval
  bool departed_ = false;                           // it has had its first step
};

}  // namespace reckon

#endif
