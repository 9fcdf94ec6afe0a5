#include "infer/generator.h"

#include <algorithm>

#include "core/resampler.h"

namespace reckon {

std::vector<Stream> Generator::streams(int count) {
  std::vector<Stream> result(count);
  for (Stream& each : result) each = stream();
  return result;
}

// The kernels write whole, aligned groups, so the numbers pass through a block on the stack.
void Generator::fill(Op op, double* values, Index count) {
  alignas(64) double block[kBlock];
  const Stream source = stream();
  for (Index first = 0; first < count; first += kBlock) {
    const int length = static_cast<int>(std::min<Index>(kBlock, count - first));
    kernels_.op(op)({block, {}, padded(length), 0, source, first});
    std::copy_n(block, length, values + first);
  }
}

Vector Generator::uniforms(int count) {
  Vector values(count);
  fill(Op::uniform, values.data(), count);
  return values;
}

Eigen::MatrixXd Generator::normals(int rows, int columns) {
  Eigen::MatrixXd values(rows, columns);
  fill(Op::normal, values.data(), values.size());
  return values;
}

std::vector<int> Generator::resample(const Vector& log_weights, int count) {
  const Weights weights(static_cast<int>(log_weights.size()), log_weights.data(), kernels_);
  Resampler resampler(Scheme::systematic, weights.size(), count, kernels_);
  Team team(1, nullptr);
  resampler.draw(weights, stream(), team);
  return {resampler.ancestors(), resampler.ancestors() + count};
}

}  // namespace reckon
