// The best plan if nothing more were observed, by Newton's method on differences over scenarios.
//
// A plan here has the inputs of each of a few moves, and the later moves are held for several rows.
#ifndef RECKON_CONTROL_OPEN_LOOP_H
#define RECKON_CONTROL_OPEN_LOOP_H

#include <vector>

#include "control/policy.h"
#include "control/quadratic.h"
#include "control/scenarios.h"

namespace reckon {

class OpenLoop {
 public:
  static constexpr int kScenarios = 512;
  static constexpr int kMostMoves = 6;
  static constexpr int kStartsPerInput = 10;

  OpenLoop(const ControlProblem& problem, std::vector<FollowedState> targets);

  // Throws Breakdown if the loss has no minimum, or is nowhere a number.
  void solve(Cloud& cloud, int time, Stream stream, const double* last_inputs);

  int moves() const { return static_cast<int>(lengths_.size()); }
  Scenarios& scenarios() { return moves() > 1 ? many_ : pool_; }
  // Each scenario's loss, and their mean.
  Eigen::Map<const Vector> losses(const Vector& moves, bool mirrored = false);
  double loss(const Vector& moves) { return scenarios().mean_loss(by_row(moves)); }
  // A point of an even design in the unit cube of the first inputs.
  Vector design_point(int index) const;
  // The scales, with no zeros.
  Vector units() const;

  // These have an element for each input of each move. The Hessian is in units of the scales.
  Vector plan;
  Vector lower;
  Vector upper;
  Vector scales;
  Matrix hessian;

 private:
  const double* by_row(const Vector& moves);
  Vector clamped(const Vector& moves) const { return moves.cwiseMax(lower).cwiseMin(upper); }
  Vector held(const Vector& first) const { return clamped(first.replicate(moves(), 1)); }
  Vector aim_at_targets(Vector first);
  void choose_start(const Vector& on_target);
  double find_scale(int input);
  Vector differentiate();
  void improve();

  const ControlProblem& problem_;
  std::vector<FollowedState> targets_;
  int inputs_;
  int key_ = 0;     // the column in which the scenarios are most even
  Scenarios pool_;  // over the first row
  Scenarios many_;
  Scenarios few_;  // for mixed second derivatives
  std::vector<SobolAxis> axes_;
  Stream stream_;
  std::vector<int> lengths_;
  std::vector<double> rows_;
};

}  // namespace reckon

#endif
