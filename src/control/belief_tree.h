// Values actions for any plant, by searching a tree of actions and readings on common scenarios
// (Somani, Ye, Hsu and Lee 2013).
//
// Each sequence of a few moves is run once on all the scenarios. The first readings divide those
// into cells, which stand for beliefs, and each cell goes on by the moves that are best for it.
#ifndef RECKON_CONTROL_BELIEF_TREE_H
#define RECKON_CONTROL_BELIEF_TREE_H

#include <vector>

#include "control/actions.h"
#include "control/reading_cells.h"

namespace reckon {

class BeliefTree final : public ActionValues {
 public:
  BeliefTree(const ControlProblem& problem, Matrix actions);
  Vector losses(Cloud& cloud, int time, Stream stream) override;

 private:
  // Each cell's total loss from a move on: under one action, and under the best.
  Vector action_losses(int move, Index action, const std::vector<Members>& cells);
  Vector best_losses(int move, const std::vector<Members>& cells);
  void run_move(int move, Index action);

  const ControlProblem& problem_;
  Matrix actions_;
  int most_moves_;
  RowSimulator simulator_;
  int time_ = 0;
  Stream stream_;
  std::vector<int> first_rows_;    // of each move, and then the horizon
  std::vector<int> first_noises_;  // of each row
  std::vector<Table> starts_;      // the states before each move
  Table noise_;
  Vector move_losses_;  // of each scenario, over the move that was last run
};

}  // namespace reckon

#endif
