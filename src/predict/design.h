// Innovations that are still standard for each trajectory, but cancel between trajectories.
#ifndef RECKON_PREDICT_DESIGN_H
#define RECKON_PREDICT_DESIGN_H

#include <array>
#include <vector>

#include "../engine/system.h"
#include "../particle/genealogy.h"
#include "sobol.h"

namespace reckon {

// Neighbouring trajectories form groups of signs * orders. With Sobol points, the groups take turns
// among independently scrambled replicates.
struct DesignOptions {
  int signs = 1;       // 2 for antithetic pairs (Handschin 1968, 3.3.1)
  int orders = 1;      // permutations of a step's innovations (3.3.3)
  int replicates = 0;  // 0 for pseudo-random numbers
  bool record = false;

  int group() const { return signs * orders; }
};

class Design final : public Innovations {
 public:
  Design(DesignOptions options, const System& system, int particles);

  void begin(Block block, Stream stream) override;
  void fill(const Kernels& kernels, Op op, const Call& call) const override;

  // If they are recorded: the last block's innovations as standard normals, in order of site.
  int noises() const { return static_cast<int>(sites_[block_].size()); }
  Columns normals() const { return normals_.view(); }

  // The variance of the mean of x over equally weighted particles, from the spread between the
  // replicates. `families` and their `variance` carry the error of the cloud that they began from.
  double replicate_variance(const double* x, double mean, const Families& families,
                            double variance) const;

 private:
  void permuted_uniforms(int noise, int first, int count, double* out) const;
  void sobol_uniforms(int noise, Stream stream, int first, int count, double* out) const;

  DesignOptions options_;
  int particles_;
  std::array<std::vector<int>, 3> sites_;
  std::vector<std::vector<int>> permutations_;
  int block_ = 0;
  Stream stream_;
  int dimensions_used_ = 0;
  std::vector<SobolAxis> axes_;  // for as many of the block's noises as the table has left
  Table normals_;
};

}  // namespace reckon

#endif
