// Noise that is still standard for each trajectory, but cancels between trajectories.
#ifndef RECKON_FILTER_CONTROL_VARIATE_DESIGN_H
#define RECKON_FILTER_CONTROL_VARIATE_DESIGN_H

#include <array>
#include <vector>

#include "core/sobol.h"
#include "estimate/genealogy.h"
#include "filter/control_variate/bridge.h"
#include "model/model.h"

namespace reckon {

// Neighbouring trajectories form groups of signs * orders. With Sobol points, the groups take turns
// among independently scrambled replicates.
struct DesignOptions {
  int signs = 1;       // 2 for antithetic pairs (Handschin 1968, 3.3.1)
  int orders = 1;      // permutations of a step's noises (3.3.3)
  int replicates = 0;  // 0 for pseudo-random numbers
  bool record = false;
  int bridged_steps = 0;  // if positive, the steps' Sobol normals go through a bridge this long

  int group() const { return signs * orders; }
};

class Design final : public NoiseSource {
 public:
  Design(DesignOptions options, const Model& model, int particles);

  void begin(Block block, Stream stream) override;
  void fill(const Kernels& kernels, Op op, const Call& call) const override;

  // If they are recorded: the last block's noises as standard normals, in order of site.
  int noises() const { return static_cast<int>(sites_[block_].size()); }
  Columns normals() const { return normals_.view(); }

  // The variance of the mean of x over equally weighted particles, from the spread between the
  // replicates. `families` and their `variance` carry the error of the cloud that they began from.
  double replicate_variance(const double* x, double mean, const Families& families,
                            double variance) const;

 private:
  struct Order {
    std::vector<int> sources;
    int reversed;  // the noise whose sign is changed, or -1
  };

  void permuted_uniforms(int noise, int first, int count, double* out) const;
  void sobol_uniforms(std::int64_t dimension, Stream stream, int first, int count,
                      double* out) const;
  void bridged_normals(const Kernels& kernels, int noise, Stream stream, int first, int count,
                       double* out) const;

  DesignOptions options_;
  int particles_;
  std::array<std::vector<int>, 3> sites_;
  std::vector<Order> orders_;
  int block_ = 0;
  Stream stream_;
  // The Sobol dimensions of the present block, of the bridge, and of the next block that needs any.
  std::int64_t first_dimension_ = 0;
  std::int64_t bridge_dimension_ = 0;
  std::int64_t next_dimension_ = 0;
  std::vector<SobolAxis> axes_;
  Bridge bridge_;
  Table totals_;  // the bridge's slots for each noise
  Table normals_;
};

}  // namespace reckon

#endif
