// Proposals from a normal approximation, particle by particle, of a block's noise given a
// target: the next row, or all that is to come. R works the formulas out from the model's graphs.
#ifndef RECKON_FILTER_PARTICLE_GUIDE_H
#define RECKON_FILTER_PARTICLE_GUIDE_H

#include <array>
#include <memory>
#include <vector>

#include "filter/particle/replay.h"

namespace reckon {

// A search for a mode starts just off 0, where a symmetric function has no slope.
inline constexpr double kSearchStart = 1e-3;

// Each stage reads the states and then the search: a base point, its value, and a point to try. Its
// step inputs are the block's, the target's, and the log of the cloud's mean prediction.
struct GuideStages {
  std::vector<int> sites;    // those that it guides; none if it leaves the block alone
  Stage* improve = nullptr;  // the next search, and whether it goes on; null if none is needed
  Stage* predict = nullptr;  // the log of the target's expectation
  Stage* propose = nullptr;  // the noise, and its log weight
};

// The values that define the target of each run of a block.
class GuideAims {
 public:
  virtual ~GuideAims() = default;
  virtual int width() const = 0;
  virtual void resume(Cloud& /*cloud*/) {}
  // Null if there is nothing to aim at.
  virtual const double* find(const Interval& interval, Block block, int step) = 0;
};

// The first row of an interval, for the last block before it.
class RowAims final : public GuideAims {
 public:
  explicit RowAims(const Schedule& schedule) : schedule_(schedule) {}
  int width() const override { return schedule_.rows.width; }
  const double* find(const Interval& interval, Block block, int step) override;

 private:
  const Schedule& schedule_;
};

class Guide final : public Proposal, public NoiseSource {
 public:
  // `stages` are for `init` and `step`. `source` may be null.
  Guide(const Setting& setting, std::array<GuideStages, 2> stages, GuideAims& targets,
        NoiseSource* source);

  void resume(Cloud& cloud) override { targets_.resume(cloud); }
  bool aim(const Interval& interval, Block block, int step, Stream stream) override;
  void draw(int worker, Span span, Columns in, double* log_ratios) override;
  // Writes each particle's log prediction of a step's target, if it has one.
  bool predict(const Interval& interval, int step, Noise noise, Columns particles, double* out);
  // Particles that predict far less than this draw from the prior. With NaN, a fixed share do.
  void set_typical_prediction(double log_mean) { typical_ = log_mean; }

  void begin(Block block, Stream stream) override;
  void fill(const Kernels& kernels, Op op, const Call& call) const override;

 private:
  struct Workspace {
    Table search;
    Table out;
  };

  bool prepare(const Interval& interval, Block block, int step, Noise noise, bool predicting);
  Workspace& search(int worker, Span span, Columns in);

  Setting setting_;
  std::array<GuideStages, 2> stages_;
  GuideAims& targets_;
  NoiseSource* source_;
  const GuideStages* active_ = nullptr;
  int states_ = 0;
  double typical_ = kNaN;
  std::vector<double> step_inputs_;
  std::vector<Workspace> workspaces_;
  Table drawn_;
};

}  // namespace reckon

#endif
