// Takes trial particles through one row at a time, with chosen inputs and noise.
#ifndef RECKON_CONTROL_ROW_SIMULATOR_H
#define RECKON_CONTROL_ROW_SIMULATOR_H

#include <vector>

#include "control/problem.h"
#include "core/sobol.h"
#include "filter/particle/replay.h"

namespace reckon {

class RowSimulator {
 public:
  RowSimulator(const ControlProblem& problem, int size);

  int size() const { return setting_.size; }
  // The columns of noise that a time takes, or those of its steps alone.
  int noises(int time) const { return replay_.tape().width(problem_.schedule.interval(time)); }
  int step_noises(int time) const;
  // Fills columns with normal scores of Sobol points. Each `group` of particles shares a point,
  // with alternating signs.
  void fill_noise(Columns noise, int columns, int group, Stream stream) const;
  // Takes an equally weighted sample of a cloud, in order of one column. With the noise, it then
  // makes an even net.
  void sample(Cloud& cloud, int key, Stream stream, Columns out);

  void start(Columns states);
  // Samplers draw from `stream`. `unobserved`, if given, gets the states from before the row.
  void advance(int time, const double* inputs, Columns noise, Stream stream,
               Columns unobserved = {});
  // After that: the model's columns, and the outputs of the costs.
  Columns particles() const { return replay_.particles(); }
  Columns costs() const { return costs_.view(); }
  // The observed variables.
  Columns readings() const {
    return particles().after(setting_.model.columns - problem_.schedule.observed());
  }

 private:
  const ControlProblem& problem_;
  Setting setting_;
  Replay replay_;
  std::vector<SobolAxis> axes_;
  Table costs_;
};

// The positions of some values in increasing order, with NaN last.
std::vector<int> order_of(const double* values, int count);

}  // namespace reckon

#endif
