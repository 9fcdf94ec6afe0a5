// The forward algorithm (Baum et al. 1970), which is exact for a model with a few discrete states.
//
// It needs no transition matrix. Each random number of a block is a uniform one that is only
// compared with thresholds, so one value between each two thresholds stands for all. It runs the
// block on every combination of those, and merges the results that are equal. It throws a Breakdown
// whose cause is "support" if there come to be too many, or `observe` must draw a missing value.
#ifndef RECKON_FILTER_FORWARD_FILTER_H
#define RECKON_FILTER_FORWARD_FILTER_H

#include <array>
#include <memory>
#include <vector>

#include "filter/cloud.h"
#include "filter/forward/support.h"

namespace reckon {

// A block's uniform numbers, of which each one's thresholds depend only on those before it.
struct BlockEnumeration {
  std::vector<int> sites;
  std::vector<int> threshold_counts;
  SharedCode thresholds;  // all the sites', in order; null if there are no sites
};

struct ForwardMethod {
  std::array<BlockEnumeration, 2> blocks;  // `init` and `step`
  bool draws_missing_data = false;         // `observe` reads a draw in place of a missing value
  bool keeps_record = false;               // for a smoother
  Estimands estimands;
};

// As a cloud it has each point once or more, so that whatever reads particles can read it.
struct ForwardState : CloudState {
  std::vector<double> points;  // by column
  std::vector<double> log_masses;
};

class ForwardFilter final : public Filter, private NoiseSource {
 public:
  // `size` is the most points that there may be, and the size of the clouds that it gives.
  ForwardFilter(ModelCode code, const Schedule& layout, ForwardMethod method, int size, Team& team);

  void restore(const FilterState& state) override;
  std::unique_ptr<FilterState> state() const override;

 private:
  void reset() override;
  Outcome advance(Extent extent) override;
  void fill(const Kernels& kernels, Op op, const Call& call) const override;

  void take_block(Block block, const double* step_inputs);
  void branch(Stage& thresholds, int site, int first_threshold, int threshold_count);
  void run(Stage& stage, const Support& in, Support& out) const;
  void merge(const Support& branches, int columns, bool ends_time);
  double take_row();
  Cloud as_cloud() const;

  ForwardMethod method_;
  int size_;
  Team& team_;
  std::array<Stage*, 2> thresholds_{};
  SupportSummariser summariser_;

  Support support_;
  bool started_ = false;
  std::int64_t steps_taken_ = 0;
  std::int64_t rows_seen_ = 0;

  const BlockEnumeration* enumeration_ = nullptr;  // of the block that is being taken
  Support branches_;  // the carried columns, and then the uniform numbers
  Support next_branches_;
  Support outputs_;
  std::vector<int> origins_;  // each branch's point of the support
  std::vector<int> order_;
  std::vector<MassLink> links_;
};

FilterMaker forward_filter_maker(const ModelCode& code, const ForwardMethod& method, int size);

}  // namespace reckon

#endif
