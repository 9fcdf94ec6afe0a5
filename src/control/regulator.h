// The linear-quadratic regulator: the best feedback over an endless horizon, for the plant as it is
// linearised at its best steady state.
#ifndef RECKON_CONTROL_REGULATOR_H
#define RECKON_CONTROL_REGULATOR_H

#include <cstdint>
#include <vector>

#include "control/policy.h"
#include "control/riccati.h"

namespace reckon {

enum class RegulatorStatus : std::uint8_t {
  solved,
  unstable,         // no feedback that the loss calls for makes the plant stable
  no_steady_state,  // or none at which the plant and loss are smooth
};

// Plain data.
struct Regulator {
  RegulatorStatus status = RegulatorStatus::no_steady_state;
  std::vector<double> conditions;  // of the time for which it was solved
  // The inputs are `inputs + gain * (x - state)`.
  Vector state;
  Vector inputs;
  Matrix gain;
  Expansion value;  // the loss of all later rows, about `state`
  // For horizons of 1, 2, ... rows and no terminal loss: the relative error of the gain.
  std::vector<double> horizon_errors;

  bool solved() const { return status == RegulatorStatus::solved; }
  // Sets each lane's inputs, within the bounds.
  void act(const Nominal& plant, Columns states, Columns out, int lanes) const;
};

// Searches for the steady state from a least point of the loss near `state`.
Regulator design_regulator(Nominal& plant, int time, const Vector& state);

// A regulator that follows changes in the inputs that the policy does not choose.
class ScheduledRegulator {
 public:
  ScheduledRegulator(Nominal& plant, const Regulator& designed);
  // For that time's conditions, held for ever.
  const Regulator& at(int time);

 private:
  Nominal& plant_;
  Regulator designed_;
  Regulator latest_;
};

class RegulatorPolicy final : public Policy {
 public:
  RegulatorPolicy(Nominal& plant, const Regulator& designed)
      : plant_(plant), regulator_(plant, designed) {}
  // Throws Breakdown if the conditions have changed so that there is no regulator.
  bool decide(FilterEstimate& estimate, int time, Stream stream, double* inputs) override;

 private:
  Nominal& plant_;
  ScheduledRegulator regulator_;
};

// Adds, to each lane's total, `weight` times a value at its state.
void add_value(const Nominal& plant, const Expansion& value, const Vector& about, double weight,
               Columns states, int lanes, double* totals);

}  // namespace reckon

#endif
