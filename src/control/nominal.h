// The plant with no noise, as a smooth map from one row to the next, with its derivatives.
//
// Its state is the model's carried columns, then the chosen inputs of the latest row, and then
// those of any earlier rows that `prev()` reads. So the costs depend on the state alone. It runs
// many plans at once, one in each lane of a table.
#ifndef RECKON_CONTROL_NOMINAL_H
#define RECKON_CONTROL_NOMINAL_H

#include <vector>

#include "control/estimate.h"
#include "control/problem.h"

namespace reckon {

struct NominalCode {
  SharedCode step;   // reads the carried columns, and then one for each of the step's input slots
  SharedCode costs;  // reads the state
  int depth = 1;     // the rows of inputs in the state
  bool is_linear_quadratic = false;
};

// A function's gradient and Hessian at some state.
struct Expansion {
  Vector gradient;
  Matrix hessian;
};

// The costs at some state.
struct CostExpansion : Expansion {
  Vector margins;
  Matrix margin_slopes;  // a row for each
};

class Nominal {
 public:
  Nominal(const ControlProblem& problem, const NominalCode& code);

  const ControlProblem& problem() const { return problem_; }
  int size() const { return size_; }
  int carried() const { return carried_; }
  int inputs() const { return inputs_; }
  bool is_linear_quadratic() const { return is_linear_quadratic_; }

  // The states that matter only modulo a turn: those so declared, and any that were found to be.
  std::vector<bool> angles;
  void find_angles(int time, const Vector& state);
  // state - reference, the short way round.
  double difference(int element, double state, double reference) const {
    return angles[element] ? wrap_angle(state - reference) : state - reference;
  }
  Vector difference(const Vector& state, const Vector& reference) const;

  // Before a time, from the filter's mean and the inputs that the schedule holds.
  Vector state_before(int time, FilterEstimate& estimate) const;
  // Takes each lane's state through a time, in place.
  void advance(int time, Columns states, Columns inputs, int lanes);
  Vector next(int time, const Vector& state, const Vector& inputs);
  // The outputs of the costs, which hold until the next call.
  Columns costs(int time, Columns states, int lanes);
  double loss(int time, const Vector& state);

  // The slopes of the next state in the state and then the inputs.
  void linearise(int time, const double* state, const double* inputs, Matrix& slopes);
  // Of the loss plus a multiple of the terminal loss.
  void expand(int time, const double* state, double terminal_weight, CostExpansion& expansion);

 private:
  void reserve(int lanes);
  // The element of the state that a slot of a sub-step reads, or size() + j for the new input j.
  int source_of(const InputSlot& slot, int substep, int steps) const;

  const ControlProblem& problem_;
  int carried_;
  int inputs_;
  int depth_;
  int size_;
  int step_width_;  // the columns that the step reads
  bool is_linear_quadratic_;
  Stage& step_;
  Stage& step_tangent_;
  Stage& costs_;
  Stage& cost_derivatives_;
  int lanes_ = 0;
  Table in_;
  Table out_;
};

}  // namespace reckon

#endif
