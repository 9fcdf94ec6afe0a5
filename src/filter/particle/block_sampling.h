// Repairs a cloud that has come to descend from too few ancestors, as it does after an outlier, a
// shift of a slow state, or many rows about a static one.
//
// It goes back to an earlier cloud, and takes all the times since then again with a twisted filter,
// whose last cloud replaces the present one. This is block sampling (Doucet, Briers and Senecal
// 2006), used only where it is needed. It reads no row after the present time.
#ifndef RECKON_FILTER_PARTICLE_BLOCK_SAMPLING_H
#define RECKON_FILTER_PARTICLE_BLOCK_SAMPLING_H

#include <optional>
#include <vector>

#include "filter/particle/filter.h"

namespace reckon {

class BlockSampling final : public Rejuvenation {
 public:
  BlockSampling(const Setting& setting, const ParticleMethod& twisted);

  void begin(const Cloud& cloud, const Interval& interval) override;
  void finish(Cloud& cloud, const Interval& interval, Stream stream, Outcome& outcome) override;

 private:
  struct Checkpoint {
    Position position;
    double loglik;                    // of the rows before it
    std::optional<CloudState> cloud;  // none before `init`
  };

  double effective_families(Cloud& cloud) const;
  double retake(const Checkpoint& from, const Position& end, bool has_static_states, Stream stream);
  bool loses_a_mode(Cloud& cloud);

  Setting setting_;
  Schedule window_;
  Assembly assembly_;
  Cloud trial_;
  Position position_;
  ParticleLoop loop_;

  double fewest_families_;
  std::vector<Checkpoint> checkpoints_;
  double loglik_ = 0;
  double work_spent_ = 0;
  int failures_ = 0;  // in a row
};

}  // namespace reckon

#endif
