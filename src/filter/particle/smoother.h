// Particle smoothers. Each reads the history of a filter from its end.
#ifndef RECKON_FILTER_PARTICLE_SMOOTHER_H
#define RECKON_FILTER_PARTICLE_SMOOTHER_H

#include <cstdint>
#include <vector>

#include "filter/particle/linear_smoother.h"
#include "filter/particle/loop.h"

namespace reckon {

// The density of each time's first step: a stage of the states before it and after it.
struct StepDensity {
  Stage* density = nullptr;
  StepInputs step_inputs;  // these two have a record for each time
  StepInputs parameters;
  std::vector<bool> stepped;
};

// How to trace trajectories back. With neither, each follows its particle's ancestors.
struct Tracing {
  // Metropolis steps redraw each one's parent (Bunch and Godsill 2013), at a cost that is linear in
  // the particles.
  StepDensity transitions;
  MomentColumns moments;  // of a Rao-Blackwellised filter
  Stream stream;
};

class ParticleSmoother {
 public:
  // `summaries` gets one for each time and variable.
  ParticleSmoother(const History& history, int times, Estimands estimands, const Kernels& kernels,
                   Team& team, double* summaries);

  // Weighs each time's particles by their descendants `lag` times on, or at the end.
  void follow_ancestors(int lag);
  // Traces as many equally likely trajectories as there are particles. If not null, `clouds` gets
  // them by time: the columns, then the weights.
  void trace(const Tracing& tracing, bool summarises, double* clouds);

 private:
  void load(const double* weights);
  void summarise(int time, const Genealogy& genealogy);
  void summarise_particles(int time, const double* weights);
  Genealogy families_of(int time, const std::vector<std::int32_t>& particles) const;
  void pass_to_parents(int time, std::vector<double>& weights);
  void gather(Columns from, const std::vector<std::int32_t>& particles, int columns, Columns to);
  void redraw_parents(int time, const StepDensity& transitions, Stream stream,
                      const std::vector<std::int32_t>& children,
                      std::vector<std::int32_t>& parents);

  History history_;
  int times_;
  std::vector<Variable> variables_;
  const Kernels& kernels_;
  Team& team_;
  double* summaries_;
  Summariser summariser_;
  Resampler resampler_;
  Weights weights_;
  Table values_;
  Table pairs_;
  Table work_;
  std::vector<double> passed_;
  std::vector<std::int32_t> proposed_;
};

}  // namespace reckon

#endif
