#include "infer/score/path_cloud.h"

#include <algorithm>
#include <cmath>

#include "core/constants.h"

namespace reckon {

PathCloud::PathCloud(Path& path, CloudPrograms programs, int size, const Kernels& kernels,
                     Team& team)
    : path_(path),
      at_(path.layout()),
      programs_(programs),
      size_(size),
      kernels_(kernels),
      team_(team),
      fields_(size, at_.gradient + 1),
      spare_(padded(size)),
      weights_(size, kernels),
      resampler_(Scheme::systematic, size, size, kernels) {}

void PathCloud::follow_data() {
  const int links = path_.links();
  // For each link, the particle at its start from which each one at the next link descends.
  std::vector<std::vector<std::int32_t>> parents(links);
  restart();
  for (int link = 0; link < links; ++link) {
    // A row that is a link scores with its own noise, so the particles are selected after it.
    const bool is_row = path_.block(link) == Block::observe;
    const bool selects = has_rows(link);
    draw_wide_noise(link);
    score_rows(link);
    if (is_row) move(link);
    if (selects) {
      resample(Stream{}.branch(link));
      parents[link].assign(resampler_.ancestors(), resampler_.ancestors() + size_);
    }
    if (!is_row) move(link);
  }
  score_rows(links);
  const auto is_cheaper = [](double a, double b) {
    return a < b || (std::isnan(b) && !std::isnan(a));
  };
  auto particle = std::min_element(costs(), costs() + size_, is_cheaper) - costs();
  for (int link = links - 1; link >= 0; --link) {
    const auto parent = parents[link].empty() ? particle : parents[link][particle];
    const auto drawer = path_.block(link) == Block::observe ? parent : particle;
    draw_wide_noise(link);
    double* base = path_.record(link) + at_.base + at_.states;
    for (int j = 0; j < path_.noises(link); ++j) base[j] = noise(j)[drawer];
    particle = parent;
  }
}

// Some particles have the model's own noise or less, and others can follow a row that surprises it.
void PathCloud::draw_wide_noise(int link) {
  constexpr double kWidths[] = {0.5, 1, 2, 4};
  for (int j = 0; j < path_.noises(link); ++j) {
    draw_standard(kernels_, Op::normal, Stream{}.branch(link).branch(j), noise(j), size_);
    for (int i = 0; i < size_; ++i) noise(j)[i] *= kWidths[i % std::size(kWidths)];
  }
}

void PathCloud::restart() {
  next_row_ = 0;
  std::fill_n(costs(), size_, 0.0);
  for (int a = 0; a < at_.states; ++a) std::fill_n(states(a), size_, 0.0);
}

bool PathCloud::has_rows(int link) const {
  const std::vector<BlockRun>& rows = path_.runs(Block::observe);
  return next_row_ < rows.size() && rows[next_row_].link == link;
}

void PathCloud::score_rows(int link) {
  for (; has_rows(link); ++next_row_) {
    const double* step_inputs = path_.runs(Block::observe)[next_row_].step_inputs;
    programs_.cost->run_cloud(fields_.view(), size_, step_inputs);
  }
}

void PathCloud::move(int link) {
  PathProgram& program = *programs_.moves[static_cast<int>(path_.block(link))];
  program.run_cloud(fields_.view(), size_, path_.step_inputs(link));
  copy_columns(fields_.view().after(at_.offset), fields_.view().after(at_.point), at_.states,
               size_);
}

// A particle at which the model is illegal has no weight.
void PathCloud::resample(Stream stream) {
  for (int i = 0; i < size_; ++i) spare_[i] = costs()[i] > -kInf ? -costs()[i] : -kInf;
  std::fill_n(costs(), size_, 0.0);
  weights_.make_equal();
  weights_.multiply(spare_.data());
  weights_.tabulate();
  resampler_.draw(weights_, stream, team_);
  for (int a = 0; a < at_.states; ++a) {
    kernels_.gather(states(a), resampler_.ancestors(), spare_.data(), padded(size_));
    std::copy_n(spare_.data(), size_, states(a));
  }
}

}  // namespace reckon
