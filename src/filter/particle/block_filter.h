// The block particle filter (Rebeschini and van Handel 2015).
//
// The one loop moves all the units together. Each block of units is then weighed by its own data
// and resampled apart from the others, so its error does not grow with the number of units. The
// price is a bias: what one block's data say about another block is lost.
//
// Its model scores nothing itself: `observe` writes each block's log density to one of the last
// columns, or NaN for +Inf. The blocks are resampled at the end of every time that has data, as a
// step reads the neighbours' particles without their weights. So between times the cloud is equally
// weighted.
#ifndef RECKON_FILTER_PARTICLE_BLOCK_FILTER_H
#define RECKON_FILTER_PARTICLE_BLOCK_FILTER_H

#include <functional>
#include <memory>
#include <vector>

#include "estimate/run_variance.h"
#include "filter/particle/recorder.h"

namespace reckon {

// A result's details: by time and block, the effective sample size and the log-likelihood.
inline constexpr int kBlockDetails = 2;

struct UnitBlock {
  std::vector<int> columns;  // increasing
  bool has_static_states = false;
};

// Takes the loop's place at one time, perhaps on other machines. It leaves the cloud's particles at
// that time, and writes the blocks' log densities of each of its rows to `scores`, row after row.
using CloudMover = std::function<void(int time, int rows, Cloud& cloud, Columns scores)>;

struct BlockMethod {
  // No column is in two. One that is in none must be the same for all the particles.
  std::vector<UnitBlock> blocks;
  Scheme scheme = Scheme::systematic;
  ParticleEstimands estimands;
  CloudMover mover;  // may be empty
};

struct BlockState : FilterState {
  CloudState cloud;
  std::vector<CloudState> blocks;  // each has a genealogy, and no columns
  RunVariance by_runs;
  double variance_within_blocks = 0;  // of the log-likelihood, whose bias is half of this
};

class BlockFilter final : public Filter, private Observer {
 public:
  BlockFilter(ModelCode code, const Schedule& layout, BlockMethod method, int size, Team& team);
  ~BlockFilter() override;

  void restore(const FilterState& state) override;
  std::unique_ptr<FilterState> state() const override;
  double loglik_variance() override;

 private:
  class LocalFilter;

  void reset() override;
  Outcome advance(Extent extent) override;
  void move(Extent extent);
  void record(const Outcome& outcome);
  void record_degenerate_times();
  double variance_within_blocks() const;

  void before_row(Cloud& cloud, int row) override;
  void after_block(Cloud& cloud, Block block, const double* step_inputs) override;

  int block_total() const { return static_cast<int>(method_.blocks.size()); }
  // The columns before the blocks' log densities.
  int own_columns() const { return model_.columns - block_total(); }
  // A column for each block, for one of the present time's rows.
  Columns row_scores(int row) const {
    return scores_.view().after((row - first_row_) * block_total());
  }

  BlockMethod method_;
  Setting setting_;
  Cloud cloud_;
  ParticleLoop loop_;
  ParticleRecorder forecaster_;
  std::vector<std::unique_ptr<LocalFilter>> locals_;
  RunVariance by_runs_;
  std::vector<double> excesses_;  // of the present time, by block and run
  Table scores_;                  // of the present time's rows, each with a column for each block
  int score_rows_ = 0;
  int first_row_ = 0;
};

FilterMaker block_filter_maker(const ModelCode& code, const BlockMethod& method, int size);

}  // namespace reckon

#endif
