#include "filter/particle/quasi.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace reckon {
namespace {

constexpr int kMostAxes = 8;
constexpr int kMostCoordinates = 32;  // later noise gain next to nothing
constexpr int kDigitBits = 8;

// How far along Hilbert's curve a cell lies, by the reflections of Skilling (2004).
std::uint32_t hilbert_place(std::uint32_t* cell, int axes, int bits) {
  for (int bit = bits - 1; bit > 0; --bit) {
    const std::uint32_t below = (1U << bit) - 1;
    for (int a = 0; a < axes; ++a) {
      const bool high = (cell[a] >> bit & 1U) != 0;
      const std::uint32_t swapped = high ? 0 : (cell[0] ^ cell[a]) & below;
      cell[a] ^= swapped;
      cell[0] ^= high ? below : swapped;
    }
  }
  std::uint32_t place = 0;
  for (int bit = bits - 1; bit >= 0; --bit) {
    for (int a = 0; a < axes; ++a) place = place << 1 | ((cell[a] >> bit ^ place) & 1U);
  }
  return place;
}

}  // namespace

Quasi::Quasi(const Setting& setting, std::vector<int> columns)
    : setting_(setting),
      columns_(std::move(columns)),
      sites_{
          setting.model.stage(Block::init).sites(), setting.model.stage(Block::step).sites(), {}},
      places_(setting.size),
      sorted_(setting.size),
      arranged_(setting.size, setting.model.columns) {
  columns_.resize(std::min<std::size_t>(columns_.size(), kMostAxes));
}

void Quasi::find_places(const Cloud& cloud) {
  const int size = setting_.size;
  std::vector<std::array<double, 2>> frames;
  std::vector<const double*> axes;
  for (const int column : columns_) {
    const double* x = cloud.particles[column];
    double sum = 0;
    double spread = 0;
    for (int i = 0; i < size; ++i) sum += std::isfinite(x[i]) ? x[i] : 0;
    for (int i = 0; i < size; ++i) spread += std::isfinite(x[i]) ? std::abs(x[i] - sum / size) : 0;
    if (!(spread > 1e-12 * std::abs(sum))) continue;
    frames.push_back({sum / size, size / spread / 2});
    axes.push_back(x);
  }
  const int count = static_cast<int>(axes.size());
  const int bits = 3 * kDigitBits / std::max(count, 1);
  const double half = std::ldexp(0.5, bits);
  for (int i = 0; i < size; ++i) {
    std::uint32_t cell[kMostAxes] = {};
    for (int a = 0; a < count; ++a) {
      const double z = (axes[a][i] - frames[a][0]) * frames[a][1];
      const double squeezed = std::isfinite(z) ? z / (1 + std::abs(z)) : 0;
      cell[a] = static_cast<std::uint32_t>(std::min(half + half * squeezed, 2 * half - 1));
    }
    const std::uint64_t place = count > 1 ? hilbert_place(cell, count, bits) : cell[0];
    places_[i] = place << 32 | static_cast<std::uint32_t>(i);
  }
}

// By digits, which takes a third of the time of std::sort().
void Quasi::sort_places() {
  for (int shift = 32; shift < 32 + 3 * kDigitBits; shift += kDigitBits) {
    std::array<int, (1 << kDigitBits) + 1> starts{};
    const auto digit = [&](std::uint64_t place) {
      return place >> shift & ((1 << kDigitBits) - 1);
    };
    for (const std::uint64_t place : places_) ++starts[digit(place) + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    for (const std::uint64_t place : places_) sorted_[starts[digit(place)]++] = place;
    std::swap(places_, sorted_);
  }
}

void Quasi::arrange(Cloud& cloud) {
  next_ = 0;
  find_places(cloud);
  sort_places();
  const auto reorder = [&](const double* from, double* to) {
    for (const std::uint64_t place : places_) *to++ = from[static_cast<std::uint32_t>(place)];
  };
  if (!cloud.weights.equal()) {
    reorder(cloud.weights.log_weights(), arranged_[0]);
    cloud.weights.assign(arranged_[0]);
  }
  for (int column = 0; column < setting_.model.columns; ++column) {
    reorder(cloud.particles[column], arranged_[column]);
  }
  std::swap(cloud.particles, arranged_);
}

void Quasi::begin(Block block, Stream /*stream*/) {
  running_ = &sites_[static_cast<int>(block)];
  first_ = block == Block::init ? 0 : next_;
  next_ = std::min(first_ + static_cast<int>(running_->size()), kMostCoordinates);
  while (static_cast<int>(digits_.size()) < next_) {
    const SobolAxis axis(static_cast<int>(digits_.size()));
    std::vector<std::uint32_t>& digits = digits_.emplace_back(padded(setting_.size));
    for (std::uint32_t i = 0; i < digits.size(); ++i) digits[i] = axis.digits(i);
  }
}

void Quasi::fill(const Kernels& kernels, Op op, const Call& call) const {
  const auto found = std::find(running_->begin(), running_->end(), call.tag);
  const auto coordinate = first_ + (found - running_->begin());
  if (found == running_->end() || coordinate >= next_) return kernels.op(op)(call);
  const std::uint32_t* digits = digits_[coordinate].data() + call.first;
  for (int i = 0; i < call.count; ++i)
    call.out[i] = SobolAxis::scramble(digits[i], call.stream.key);
  if (op == Op::normal) apply(kernels, Op::qnorm, call.out, call.out, call.count);
}

}  // namespace reckon
