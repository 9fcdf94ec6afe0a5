// Hands out independent random numbers from one stream, in the order that they are asked for. A
// sampler makes one for each step, from that step's own stream.
#ifndef RECKON_INFER_GENERATOR_H
#define RECKON_INFER_GENERATOR_H

#include <cstdint>
#include <vector>

#include "core/kernels.h"
#include "infer/target.h"

namespace reckon {

class Generator {
 public:
  Generator(Stream stream, const Kernels& kernels) : stream_(stream), kernels_(kernels) {}

  const Kernels& kernels() const { return kernels_; }

  Stream stream() { return stream_.branch(streams_taken_++); }
  std::vector<Stream> streams(int count);
  double uniform() { return stream().uniform(0); }
  Vector uniforms(int count);
  Eigen::MatrixXd normals(int rows, int columns);
  // The parents of `count` children by systematic resampling, in increasing order.
  std::vector<int> resample(const Vector& log_weights, int count);

 private:
  void fill(Op op, double* values, Index count);

  Stream stream_;
  const Kernels& kernels_;
  std::uint64_t streams_taken_ = 0;
};

}  // namespace reckon

#endif
