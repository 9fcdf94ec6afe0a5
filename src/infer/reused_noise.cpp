#include "infer/reused_noise.h"

#include <cmath>

#include "infer/likelihood_noise.h"

namespace reckon {
namespace {

// With less, the noise would mix far slower than the parameters do, and a part that holds an
// outlier could grow noisy enough to stick.
constexpr double kRenewedShare = 0.25;
// Noise that lingers costs a chain of two parameters about a third of its effective draws.
constexpr double kMostVarianceLeft = 0.6;

}  // namespace

NoiseLabels partly_renewed(NoiseLabels labels, int fresh, Generator& generator) {
  for (int& label : labels) {
    if (generator.uniform() < kRenewedShare) label = fresh;
  }
  return labels;
}

std::vector<Stream> noise_streams(const NoiseLabels& labels, Stream stream) {
  std::vector<Stream> streams;
  streams.reserve(labels.size());
  for (const int label : labels) streams.push_back(stream.branch(streams.size()).branch(label));
  return streams;
}

bool NoiseVariances::reuse_pays() const { return reused < kMostVarianceLeft * alone; }

NoiseVariances measure_reuse(Target& target, const PointSet& points, int runs,
                             Generator& generator) {
  const NoiseLabels labels(kNoiseParts, 0);
  const int pairs = point_count(points) - 1;
  NoiseVariances variances;
  for (int pair = 0; pair < pairs; ++pair) {
    Vector from(runs);
    Vector to(runs);
    for (int run = 0; run < runs; ++run) {
      const Stream stream = generator.stream();
      target.set_noise_parts(noise_streams(labels, stream));
      from[run] = target.log_density(points.row(pair), stream);
      target.set_noise_parts(noise_streams(partly_renewed(labels, 1, generator), stream));
      to[run] = target.log_density(points.row(pair + 1), generator.stream());
    }
    variances.alone += (capped_variance(from) + capped_variance(to)) / (2 * pairs);
    variances.reused += capped_variance((to - from) / std::sqrt(2.0)) / pairs;
  }
  target.set_noise_parts({});
  return variances;
}

}  // namespace reckon
