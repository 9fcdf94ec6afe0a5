#include "infer/score/path.h"

#include <algorithm>

namespace reckon {

void Path::start(const Schedule& schedule) {
  blocks_.clear();
  step_inputs_.clear();
  for (std::vector<BlockRun>& runs : runs_) runs.clear();
  add_run(Block::init, schedule.start[0]);
  Position at;
  for (; at.time < schedule.times; ++at.time) {
    const Extent extent = schedule.extent(at.time);
    for (int i = 0; i < extent.steps; ++i) add_run(Block::step, schedule.steps[at.step++]);
    for (int i = 0; i < extent.rows; ++i, ++at.row) {
      if (!schedule.skips(at.row)) add_run(Block::observe, schedule.rows[at.row]);
    }
  }
  // A model may read no state at all, and its records are then empty.
  records_.assign((blocks_.size() + 2) * layout_.width + 1, 0.0);
}

void Path::add_run(Block block, const double* step_inputs) {
  runs_[static_cast<int>(block)].push_back({links(), step_inputs});
  if (block == Block::observe && !rows_are_links_) return;
  blocks_.push_back(block);
  step_inputs_.push_back(step_inputs);
}

void Path::clear(int first, int count) {
  // The compiler would otherwise call memset() for each few values.
  constexpr int kFewValues = 8;
  if (count > kFewValues) {
    for (int link = 0; link <= links(); ++link) std::fill_n(record(link) + first, count, 0.0);
    return;
  }
  for (int i = first; i < first + count; ++i) {
    for (int link = 0; link <= links(); ++link) record(link)[i] = 0;
  }
}

}  // namespace reckon
