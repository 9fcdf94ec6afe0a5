#include "control/belief_tree.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace reckon {
namespace {

constexpr int kTreeScenarios = 512;
// The tree has about this many sequences of moves.
constexpr double kMostSequences = 100;
constexpr int kMostTreeMoves = 5;
// With fewer scenarios than this, a cell would choose moves that suit their own noise.
constexpr std::size_t kSmallestCell = 32;
constexpr int kMostSplits = 2;

int affordable_moves(Index actions) {
  const double choices = std::max(static_cast<double>(actions), 2.0);
  const auto moves = static_cast<int>(std::log(kMostSequences) / std::log(choices));
  return std::clamp(moves, 2, kMostTreeMoves);
}

}  // namespace

BeliefTree::BeliefTree(const ControlProblem& problem, Matrix actions)
    : problem_(problem),
      actions_(std::move(actions)),
      most_moves_(affordable_moves(actions_.rows())),
      simulator_(problem, kTreeScenarios),
      move_losses_(kTreeScenarios) {
  for (int move = 0; move < most_moves_; ++move) {
    starts_.emplace_back(kTreeScenarios, problem.setting.model.carried);
  }
}

Vector BeliefTree::losses(Cloud& cloud, int time, Stream stream) {
  const int rows = problem_.rows_from(time);
  time_ = time;
  stream_ = stream;
  first_rows_ = {0};
  for (const int length : move_lengths(rows, most_moves_)) {
    first_rows_.push_back(first_rows_.back() + length);
  }
  first_noises_ = {0};
  for (int row = 0; row < rows; ++row) {
    first_noises_.push_back(first_noises_.back() + simulator_.noises(time + row));
  }
  noise_ = Table(kTreeScenarios, first_noises_.back());
  simulator_.fill_noise(noise_.view(), first_noises_.back(), 1, stream.branch("noise"));
  simulator_.sample(cloud, 0, stream.branch("parents"), starts_[0].view());

  Members all(kTreeScenarios);
  std::iota(all.begin(), all.end(), 0);
  Vector result(actions_.rows());
  for (Index action = 0; action < actions_.rows(); ++action) {
    result[action] = action_losses(0, action, {all})[0] / kTreeScenarios;
  }
  return result;
}

void BeliefTree::run_move(int move, Index action) {
  problem_.setting.team.tick();
  const auto cost = [&](int output) {
    return Eigen::Map<const Vector>(simulator_.costs()[output], kTreeScenarios);
  };
  simulator_.start(starts_[move].view());
  move_losses_.setZero();
  const int end = first_rows_[move + 1];
  for (int row = first_rows_[move]; row < end; ++row) {
    const Columns noise = noise_.view().after(first_noises_[row]);
    simulator_.advance(time_ + row, &actions_(action, 0), noise, stream_.branch(row));
    move_losses_ += std::pow(problem_.discount, row) * cost(kLoss);
  }
  if (end == first_rows_.back())
    move_losses_ += std::pow(problem_.discount, end) * cost(kTerminalLoss);
}

Vector BeliefTree::action_losses(int move, Index action, const std::vector<Members>& cells) {
  run_move(move, action);
  Vector totals = Vector::Zero(static_cast<Index>(cells.size()));
  for (Index cell = 0; cell < totals.size(); ++cell) {
    for (const int member : cells[cell]) totals[cell] += move_losses_[member];
  }
  if (first_rows_[move + 1] == first_rows_.back()) return totals;

  std::vector<Members> children;
  std::vector<Index> parents;
  for (Index cell = 0; cell < totals.size(); ++cell) {
    int splits = 0;
    while (splits < kMostSplits && cells[cell].size() >> (splits + 1) >= kSmallestCell) ++splits;
    const int observed = problem_.schedule.observed();
    for (Members& child : reading_cells(simulator_.readings(), observed, cells[cell], splits)) {
      children.push_back(std::move(child));
      parents.push_back(cell);
    }
  }
  const int carried = problem_.setting.model.carried;
  copy_columns(simulator_.particles(), starts_[move + 1].view(), carried, kTreeScenarios);
  const Vector later = best_losses(move + 1, children);
  for (Index child = 0; child < later.size(); ++child) totals[parents[child]] += later[child];
  return totals;
}

Vector BeliefTree::best_losses(int move, const std::vector<Members>& cells) {
  Vector least = Vector::Constant(static_cast<Index>(cells.size()), kInf);
  for (Index action = 0; action < actions_.rows(); ++action) {
    const Vector totals = action_losses(move, action, cells);
    least = (totals.array() < least.array()).select(totals, least);
  }
  return least;
}

}  // namespace reckon
