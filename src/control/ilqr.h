// Improves a plan for the nominal plant by the iterative linear-quadratic regulator (Li and Todorov
// 2004), with bounds on the inputs as in Tassa, Mansard and Todorov (2014). Constraints enter as an
// augmented Lagrangian. Each iteration takes time in proportion to the horizon.
#ifndef RECKON_CONTROL_ILQR_H
#define RECKON_CONTROL_ILQR_H

#include <functional>
#include <vector>

#include "control/regulator.h"

namespace reckon {

// Row k of `states` is the state before row k of `inputs`, and the last is that at the horizon.
struct Plan {
  Matrix states;
  Matrix inputs;
  Matrix margins;  // after each row
  std::vector<Feedback> feedback;
  double cost = kInf;
  double size = 0;  // the sum of the losses' magnitudes, beside which a gain is small
};

// Each has a row for each row of the plan, and a column for each constraint. A margin plus its
// tightening should not be positive. A penalty of 0 leaves a constraint out of that row.
struct Lagrangian {
  Matrix tightening;
  Matrix multipliers;
  Matrix penalties;

  bool is_empty() const { return penalties.size() == 0; }
};

class Ilqr {
 public:
  // Sets the inputs of a row, in each lane, from the states before it.
  using Controller = std::function<void(int row, Columns states, Columns inputs)>;

  explicit Ilqr(Nominal& plant) : plant_(plant) {}

  // `terminal` gives the value at the horizon. It may be null, and must outlive the planning.
  void begin(int time, const Vector& state, const Regulator* terminal);
  int rows() const { return rows_; }

  // Runs a controller in each lane. If the best costs less than the plan, it takes its place.
  bool try_lanes(int lanes, const Controller& controller, Plan& plan);
  // Sets inputs as a row of a plan does, by its feedback. `lengths`, if given, has each lane's
  // multiple of the feedforward.
  void follow(const Plan& plan, int row, const double* lengths, Columns states, Columns inputs,
              int lanes) const;
  // Sets the plan's cost anew, as after a change in the Lagrangian.
  void reprice(Plan& plan);
  // Stops when a step is expected to gain less than `tolerance` of the plan's size.
  void improve(Plan& plan, int most_iterations, double tolerance);
  // Sets the plan's feedback, and gives the change in cost that it expects.
  double backward_pass(Plan& plan, bool bounded = true);

  // From the last backward pass, for each row.
  struct Row {
    Matrix slopes;
    CostExpansion cost;
    Expansion value;  // of the state before it
    Matrix input_hessian;
  };
  const Row& row(int index) const { return by_row_[index]; }
  Lagrangian lagrangian;

 private:
  void add_penalties(int row, Columns margins, int lanes, double* totals) const;
  void add_penalties(int row, const CostExpansion& cost, double weight, Expansion& arrival) const;
  void keep_lane(int lane, Plan& plan) const;

  Nominal& plant_;
  int time_ = 0;
  int rows_ = 0;
  Vector start_;
  const Regulator* terminal_ = nullptr;
  std::vector<Row> by_row_;
  RiccatiStep riccati_;
  int lanes_ = 0;
  int row_capacity_ = 0;
  Table paths_;  // for each row: the states, the inputs and the margins
  std::vector<double> totals_;
  std::vector<double> sizes_;
};

}  // namespace reckon

#endif
