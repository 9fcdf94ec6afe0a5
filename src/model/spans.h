// Shares the particles of a cloud among the threads of a team.
#ifndef RECKON_MODEL_SPANS_H
#define RECKON_MODEL_SPANS_H

#include <algorithm>
#include <vector>

#include "core/team.h"
#include "model/model.h"

namespace reckon {

// As many threads as are allowed and worth their synchronisation.
inline int useful_threads(int allowed, int particles, const StageShape& shape) {
  // In additions: the least work at a time that repays a thread, and the loop's own for a particle.
  constexpr double kWorkPerThread = 4e5;
  constexpr double kLoopCost = 20;
  if (!shape.thread_safe) return 1;
  const double worth = particles * (shape.cost + kLoopCost) / kWorkPerThread;
  const int threads = static_cast<int>(std::min<double>(worth, allowed));
  return std::clamp(threads, 1, block_count(particles));
}

// Spans are blocks that stay in cache, or the whole cloud for a model that prefers it.
class Spans {
 public:
  Spans(Model& model, int particles, Team& team)
      : particles_(particles),
        length_(model.shape().whole_cloud ? particles : kBlock),
        team_(team) {
    for (int worker = 0; worker < team.size(); ++worker) {
      scratch_.emplace_back(length_, model.shape().outputs);
    }
    for (const Block block : {Block::init, Block::step, Block::observe}) {
      model.stage(block).reserve(team.size());
    }
  }

  int particles() const { return particles_; }
  int workers() const { return team_.size(); }
  // A worker's room for the outputs of any block over one span.
  Columns scratch(int worker) const { return scratch_[worker].view(); }

  // Calls work(worker, span) for each span.
  template <class Work>
  void each(const Work& work) const {
    const int count = (particles_ + length_ - 1) / length_;
    team_.each(count, [&](int worker, int task) {
      const int first = task * length_;
      work(worker, Span{first, std::min(length_, particles_ - first)});
    });
  }

 private:
  int particles_;
  int length_;
  Team& team_;
  std::vector<Table> scratch_;
};

}  // namespace reckon

#endif
