// One path of a model through a series, as a chain of links.
//
// A link takes the states x and some standard normal noise z to the next states. `init` and each
// step are links, and so is a row that rewrites a state. A last link has no noise and leads
// nowhere. Each row scores the x of one link. All that is known about a link is kept in one record.
#ifndef RECKON_INFER_SCORE_PATH_H
#define RECKON_INFER_SCORE_PATH_H

#include <array>
#include <cstddef>
#include <vector>

#include "core/noise.h"
#include "model/schedule.h"

namespace reckon {

// Where each quantity starts in a record. Matrices are stored by rows, and u is x and then z.
struct RecordLayout {
  constexpr RecordLayout(int state_count, int most_noises)
      : states(state_count), noises(most_noises) {}

  int states;
  int noises;
  int size = states + noises;  // of u

  int point = 0;                            // u
  int base = point + size;                  // the u from which a step is tried
  int costate = base + size;                // the multiplier of the next states
  int offset = costate + states;            // the next states; at u = 0 if the link is affine
  int jacobian = offset + states;           // of the next states in u
  int gradient = jacobian + states * size;  // of the link's cost in u
  int hessian = gradient + size;            // of its Lagrangian; only the lower triangle
  int defect = hessian + size * size;       // added to the linearised next states

  // The least cost from this link on is a quadratic in x, reached at z = shift + gain x.
  int cost_gradient = defect + states;
  int cost_hessian = cost_gradient + states;
  int shift = cost_hessian + states * states;
  int gain = shift + noises;
  int noise_covariance = gain + noises * states;  // of z given x

  // The weights of the Hessian and the Jacobian in the log determinant, and how u and the costate
  // would change to lower that.
  int covariance = noise_covariance + noises * noises;  // of u
  int jacobian_weights = covariance + size * size;
  int change = jacobian_weights + states * size;
  int costate_change = change + size;

  int width = costate_change + states;
};

// One run of a block.
struct BlockRun {
  int link;
  const double* step_inputs;
};

class Path {
 public:
  // `noises` has the count of each block's.
  Path(RecordLayout layout, std::array<int, 3> noises, bool rows_are_links)
      : layout_(layout), noises_(noises), rows_are_links_(rows_are_links) {}

  // Lays a series out, with every record zero.
  void start(const Schedule& schedule);

  const RecordLayout& layout() const { return layout_; }
  // Those before the last.
  int links() const { return static_cast<int>(blocks_.size()); }
  Block block(int link) const { return blocks_[link]; }
  const double* step_inputs(int link) const { return step_inputs_[link]; }
  int noises(int link) const { return link < links() ? noises_[static_cast<int>(block(link))] : 0; }
  const std::vector<BlockRun>& runs(Block block) const { return runs_[static_cast<int>(block)]; }

  // The last link has one too, and after that is one that stays zero.
  double* record(int link) { return &records_[static_cast<std::size_t>(link) * layout_.width]; }
  // Sets `count` values of every record to zero.
  void clear(int first, int count);

 private:
  void add_run(Block block, const double* step_inputs);

  RecordLayout layout_;
  std::array<int, 3> noises_;
  bool rows_are_links_;
  std::vector<Block> blocks_;
  std::vector<const double*> step_inputs_;
  std::array<std::vector<BlockRun>, 3> runs_;
  std::vector<double> records_;
};

}  // namespace reckon

#endif
