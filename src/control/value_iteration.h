// Point-based value iteration for a finite plant (Pineau, Gordon and Thrun 2003).
//
// The expected loss of a conditional plan is linear in the belief. Its coefficients are an alpha
// vector, and the best plans at a sample of beliefs stand for all.
#ifndef RECKON_CONTROL_VALUE_ITERATION_H
#define RECKON_CONTROL_VALUE_ITERATION_H

#include <memory>
#include <utility>
#include <vector>

#include "control/actions.h"
#include "control/finite_plant.h"

namespace reckon {

// Plain data. Each action has at least one vector.
struct AlphaVectors {
  Matrix losses;             // by plan and state
  std::vector<int> actions;  // the first of each plan
};

// Over `rows` rows, from the beliefs that random actions reach from `start`. If `until_settled`, it
// stops sooner once a further row adds the same loss to all those beliefs.
AlphaVectors iterate_values(const FinitePlant& plant, const Vector& start, int rows,
                            bool until_settled, double discount, Stream stream, Team& team);

class AlphaValues final : public ActionValues {
 public:
  // `otherwise` serves when the belief is mostly on states that the vectors do not know.
  AlphaValues(StateIndex states, AlphaVectors vectors, Index actions,
              std::unique_ptr<ActionValues> otherwise)
      : states_(std::move(states)),
        vectors_(std::move(vectors)),
        actions_(actions),
        otherwise_(std::move(otherwise)) {}
  Vector losses(Cloud& cloud, int time, Stream stream) override;

 private:
  StateIndex states_;
  AlphaVectors vectors_;
  Index actions_;
  std::unique_ptr<ActionValues> otherwise_;
};

}  // namespace reckon

#endif
