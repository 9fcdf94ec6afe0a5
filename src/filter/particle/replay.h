// Runs a stretch of the schedule on trial particles, by the one loop, with chosen noise.
#ifndef RECKON_FILTER_PARTICLE_REPLAY_H
#define RECKON_FILTER_PARTICLE_REPLAY_H

#include <array>
#include <vector>

#include "filter/particle/loop.h"

namespace reckon {

// The noise of successive runs of `init`, `step` and perhaps `observe`, as columns of
// standard normal numbers.
class Tape final : public NoiseSource {
 public:
  explicit Tape(const Model& model, bool with_observe = false);

  int width(Block block) const { return static_cast<int>(sites_[static_cast<int>(block)].size()); }
  int width(const Interval& interval) const {
    return (interval.starts ? width(Block::init) : 0) + interval.extent.steps * width(Block::step) +
           interval.extent.rows * width(Block::observe);
  }
  // The next runs read their noise from these columns; with none, each is its median.
  void play(Columns columns, double stretch = 1);
  // The next runs draw from `source`, which may be null, and leave their noise here.
  void record(Columns columns, NoiseSource* source);

  void begin(Block block, Stream stream) override;
  void fill(const Kernels& kernels, Op op, const Call& call) const override;

 private:
  std::array<std::vector<int>, 3> sites_;
  Columns columns_;
  NoiseSource* source_ = nullptr;
  double stretch_ = 1;
  bool recording_ = false;
  Block block_ = Block::observe;
  int first_ = 0;
  int next_ = 0;
};

class Replay {
 public:
  explicit Replay(const Setting& setting, bool tapes_observe = false);
  Replay(const Replay&) = delete;
  Replay& operator=(const Replay&) = delete;

  Tape& tape() { return tape_; }
  const Tape& tape() const { return tape_; }
  // Where the particles are to be put, and where they end. The view changes with each run.
  Columns particles() const { return cloud_.particles.view(); }
  // Takes the particles along the times, from an interval's start. Whatever is not on the tape
  // comes from the stream. `scores` gets each one's log density of the rows, -Inf if it went wrong.
  void run(const Interval& interval, const Extent* times, int count, Stream stream, double* scores);
  void run(const Interval& interval, Stream stream, double* scores) {
    run(interval, &interval.extent, 1, stream, scores);
  }

 private:
  Setting setting_;
  Tape tape_;
  Cloud cloud_;
  Position position_;
  ParticleLoop loop_;
};

}  // namespace reckon

#endif
