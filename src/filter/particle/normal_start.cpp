#include "filter/particle/normal_start.h"

#include <algorithm>
#include <cmath>

namespace reckon {

void NormalStart::match(Cloud& cloud, const ModelLayout& layout) {
  const int size = cloud.size();
  cloud.weights.tabulate();
  Vector weights(size);
  for (int i = 0; i < size; ++i) weights[i] = cloud.weights.normalised(i);

  // Gaps from a typical particle go the short way round a circle.
  const int typical = cloud.weights.typical();
  Vector centre(states_);
  Matrix gaps = Matrix::Zero(states_, size);
  for (int j = 0; j < states_; ++j) {
    const double* values = cloud.particles[j];
    centre[j] = values[typical];
    // A whole number may be an index, so it stays as it is.
    if (std::all_of(values, values + size, [](double x) { return x == std::floor(x); })) continue;
    for (int i = 0; i < size; ++i) {
      const double gap = values[i] - centre[j];
      if (std::isfinite(gap)) gaps(j, i) = layout.angles[j] ? wrap_angle(gap) : gap;
    }
  }
  const SampleMoments moments = sample_moments(gaps, weights);

  // After the states comes the log density of the data, of which there are none.
  value_.offset = Vector::Zero(states_ + 1);
  value_.offset.head(states_) = centre + moments.mean;
  value_.slopes = moments.factor;

  // The slopes in the states are zero, and those in the noise follow them.
  const Index entries = moments.factor.size();
  slopes_.offset = Vector::Zero(2 * entries);
  slopes_.offset.tail(entries) = Eigen::Map<const Vector>(moments.factor.data(), entries);
}

void NormalStart::AffineStage::run(int /*worker*/, Span span, Columns in, Columns out) const {
  for (Index output = 0; output < offset.size(); ++output) {
    std::fill_n(out[output], span.count, offset[output]);
  }
  for (Index output = 0; output < slopes.rows(); ++output) {
    for (Index noise = 0; noise < slopes.cols(); ++noise) {
      const double* values = in[states_ + noise];
      for (int i = 0; i < span.count; ++i) out[output][i] += slopes(output, noise) * values[i];
    }
  }
}

void NormalStart::AffineStage::fail(Span /*span*/, Columns /*in*/, int /*i*/) const {
  throw Malformed("a cloud has no normal approximation");
}

}  // namespace reckon
