// A plant with a few discrete states and actions, as tables that are found by simulation.
#ifndef RECKON_CONTROL_FINITE_PLANT_H
#define RECKON_CONTROL_FINITE_PLANT_H

#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "control/problem.h"
#include "core/linear_algebra.h"

namespace reckon {

// Numbers the distinct values of some columns.
class StateIndex {
 public:
  explicit StateIndex(std::vector<int> columns) : columns_(std::move(columns)) {}
  // From what values() gave.
  StateIndex(std::vector<int> columns, const Matrix& values);

  int size() const { return static_cast<int>(values_.size()); }
  // A particle's state; -1 if it is new.
  int find(Columns particles, int particle) const;
  int add(Columns particles, int particle);
  // Makes all the particles that state.
  void fill(int state, Columns particles, int count) const;
  // A row for each state.
  Matrix values() const;
  // The probability of each state, leaving out any that are new.
  Vector belief(Cloud& cloud) const;

 private:
  const std::vector<double>& key_of(Columns particles, int particle) const;

  std::vector<int> columns_;
  std::vector<std::vector<double>> values_;
  std::map<std::vector<double>, int> numbers_;
  mutable std::vector<double> key_;
};

struct FinitePlant {
  struct Move {
    int from;
    int to;
    double probability;
  };
  // An action's moves that give one cell of readings.
  using Branch = std::vector<Move>;

  StateIndex states;
  std::vector<std::vector<Branch>> branches{};  // by action
  Matrix losses{};                              // by action and state
  Matrix terminal_losses{};                     // the same, of the row that ends a horizon
};

// Follows all the actions from the cloud's states, which are the values of `columns`. Gives nothing
// if they reach too many. Every row must be as that of `time` is.
std::optional<FinitePlant> tabulate_plant(const ControlProblem& problem, const Matrix& actions,
                                          const std::vector<int>& columns, Cloud& cloud, int time,
                                          Stream stream);

}  // namespace reckon

#endif
