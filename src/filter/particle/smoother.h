// Particle smoothers. Each gives new weights to the particles that a filter had at each time.
#ifndef RECKON_FILTER_PARTICLE_SMOOTHER_H
#define RECKON_FILTER_PARTICLE_SMOOTHER_H

#include <cstdint>
#include <vector>

#include "estimate/summariser.h"
#include "filter/particle/loop.h"

namespace reckon {

// What a run leaves for a smoother, by visit. The caller owns the arrays.
struct History {
  int size;
  int columns;
  int carried;
  double* clouds;         // the columns, then the weights
  std::int32_t* parents;  // in the visit before
  std::int32_t* closes;   // whether a particle is the last of its family
  double* departures;     // the carried columns after the visit's first step; may be null

  std::size_t offset(int visit, int per_visit = 1) const {
    return static_cast<std::size_t>(visit) * size * per_visit;
  }
  Columns cloud(int visit) const { return {clouds + offset(visit, columns + 1), size}; }
  const double* weights(int visit) const { return cloud(visit)[columns]; }
};

class HistoryRecorder final : public Observer {
 public:
  explicit HistoryRecorder(const History& history) : history_(history) {}
  void resampled(const std::int32_t* parents) override;
  void after_block(Cloud& cloud, Block block, const double* step_inputs) override;
  void after_time(Cloud& cloud, const Outcome& outcome) override;

 private:
  History history_;
  int visit_ = 0;
  bool resampled_ = false;
  bool departed_ = false;
};

// The density of a visit's first step: a stage of the states before it and after it.
struct Transitions {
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
  void sample(const Transitions& transitions, Stream stream, std::int32_t* indices,
              bool summarises);

 private:
  void load(const double* weights);
  void summarise(int visit, const double* weights);
  void push_back(int visit, std::vector<double>& weights);
  void redraw_parents(int visit, const Transitions& transitions, Stream stream,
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
