// Particle smoothers. Each gives new weights to the particles that a filter had at each time.
#ifndef RECKON_FILTER_PARTICLE_SMOOTHER_H
#define RECKON_FILTER_PARTICLE_SMOOTHER_H

#include <cstdint>
#include <vector>

#include "estimate/summariser.h"
#include "filter/particle/loop.h"

namespace reckon {

// The density of a visit's first step: a stage of the states before it and after it.
struct StepDensity {
  Stage* density = nullptr;
  StepInputs step_inputs;  // these two have a record for each visit
  StepInputs parameters;
  std::vector<bool> stepped;
};

class ParticleSmoother {
 public:
  // `out` gets a summary for each visit and variable.
  ParticleSmoother(const History& history, int visits, std::vector<Variable> variables,
                   double level, const Kernels& kernels, Team& team, double* out);

  // Weighs each time's particles by their descendants `lag` visits on, or at the end.
  void follow_ancestors(int lag);
  // Traces equally likely trajectories back. With a density, Metropolis steps redraw each one's
  // parent (Bunch and Godsill 2013), at a cost linear in the particles. `indices` may be null, and
  // gets each trajectory's particle at each visit.
  void sample(const StepDensity& transitions, Stream stream, std::int32_t* indices,
              bool summarises);

 private:
  void load(const double* weights);
  void summarise(int visit, const double* weights);
  void push_back(int visit, std::vector<double>& weights);
  void redraw_parents(int visit, const StepDensity& transitions, Stream stream,
                      const std::vector<std::int32_t>& children,
                      std::vector<std::int32_t>& parents);

  History history_;
  int visits_;
  std::vector<Variable> variables_;
  const Kernels& kernels_;
  Team& team_;
  double* out_;
  Summariser summariser_;
  Weights weights_;
  Table values_;
  Table pairs_;
  Table work_;
  std::vector<double> pushed_;
};

}  // namespace reckon

#endif
