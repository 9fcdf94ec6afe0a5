#include "infer/shared_target.h"

#include <algorithm>
#include <utility>

#include "infer/rounds.h"

namespace reckon {
namespace {

// The threads take the points in small chunks, as some points cost far more than others.
constexpr int kChunksPerThread = 4;
constexpr int kLargestChunk = 16;

}  // namespace

ThreadedTarget::ThreadedTarget(std::vector<Target*> copies, Crew& crew)
    : SharedTarget(*copies.at(0)), copies_(std::move(copies)), crew_(crew) {}

LogDensities ThreadedTarget::evaluate(const PointSet& points, const std::vector<Stream>& streams,
                                      int times) {
  const int count = point_count(points);
  const int chunk_size = std::clamp(count / (kChunksPerThread * crew_.size()), 1, kLargestChunk);
  LogDensities densities{Vector(count), Eigen::MatrixXd(count, times)};
  const auto evaluate_chunk = [&](int worker, int chunk, Deadline /*deadline*/) {
    const int first = chunk * chunk_size;
    const int length = std::min(chunk_size, count - first);
    std::vector<Stream> own_streams;
    if (noisy()) own_streams.assign(streams.begin() + first, streams.begin() + first + length);
    Target& target = *copies_[worker];
    if (particles() > 0) target.set_particles(particles());
    const LogDensities own = target.evaluate(points.middleRows(first, length), own_streams, times);
    densities.prior.segment(first, length) = own.prior;
    densities.likelihood.middleRows(first, length) = own.likelihood;
    return true;
  };
  advance_tasks(crew_, (count + chunk_size - 1) / chunk_size, Deadline::never(), evaluate_chunk);
  return densities;
}

}  // namespace reckon
