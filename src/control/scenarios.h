// A fixed sample of possible futures, on which any plan can be tried with common random numbers.
//
// A plan has the inputs of each row in turn.
#ifndef RECKON_CONTROL_SCENARIOS_H
#define RECKON_CONTROL_SCENARIOS_H

#include <functional>

#include "control/row_simulator.h"

namespace reckon {

class Scenarios {
 public:
  // In a subsample, this many scenarios share their later noise, and one of them supplies a
  // possible next reading.
  static constexpr int kGroupSize = 8;

  Scenarios(const ControlProblem& problem, int size);

  int size() const { return simulator_.size(); }
  // Each sets the scenarios for some rows. They are most even in the column `key`.
  void draw(Cloud& cloud, int time, int rows, int key, Stream stream);
  // Takes them from others, as those stood after the first row's steps in their last run.
  void subsample(const Scenarios& others, int key, int rows);

  // Gives each scenario's discounted loss over the rows, with the terminal loss if those reach the
  // horizon. With `mirrored`, the noise after the first row changes sign.
  double* run(const double* plan, bool mirrored = false);
  // The mean of those; infinite if the plan makes the model illegal.
  double mean_loss(const double* plan);
  // Calls `after_row` with each row's number, when the simulator has just taken it.
  void each_row(const double* plan, bool mirrored, const std::function<void(int)>& after_row);

  const RowSimulator& simulator() const { return simulator_; }
  Columns parents() const { return parents_.view(); }
  // After run(): its result, the states before the first row was observed, and its readings.
  const double* losses() const { return losses_[0]; }
  Columns unobserved() const { return unobserved_.view(); }
  Columns readings() const { return readings_.view(); }

 private:
  int noises(int rows) const;
  void reserve_noise();

  const ControlProblem& problem_;
  RowSimulator simulator_;
  int time_ = 0;
  int rows_ = 0;
  Stream stream_;
  int noise_capacity_ = -1;
  bool has_mirrored_noise_ = false;
  Table parents_;
  Table noise_;
  Table mirrored_noise_;
  Table unobserved_;
  Table readings_;
  Table losses_;
};

}  // namespace reckon

#endif
