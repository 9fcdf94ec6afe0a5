#include "filter/cloud.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace reckon {

void check_outputs(const Stage& stage, const Weights& weights, Span span, Columns in, Columns out,
                   int first_output) {
  const int outputs = stage.shape().outputs;
  for (int column = first_output; column < outputs; ++column) {
    if (!weights.kernels().any_nan(out[column], padded(span.count))) continue;
    for (int i = 0; i < span.count; ++i) {
      if (std::isnan(out[column][i]) && weights.alive(span.first + i)) stage.fail(span, in, i);
    }
  }
}

Cloud Cloud::restored(const CloudState& state, int columns, const Kernels& kernels) {
  const int size = state.size;
  Table particles(size, columns);
  const int saved_columns = static_cast<int>(state.particles.size() / size);
  for (int column = 0; column < std::min(columns, saved_columns); ++column) {
    std::copy_n(&state.particles[static_cast<std::size_t>(column) * size], size, particles[column]);
  }
  Weights weights(size, kernels);
  if (!state.log_weights.empty()) weights.assign(state.log_weights.data());
  return {std::move(particles), std::move(weights), state.genealogy, true,
          state.steps_taken,    state.rows_seen};
}

void Cloud::save(int columns, CloudState& state) const {
  state.size = size();
  state.particles.reserve(static_cast<std::size_t>(columns) * size());
  for (int column = 0; column < columns; ++column) {
    state.particles.insert(state.particles.end(), particles[column], particles[column] + size());
  }
  if (const double* logs = weights.log_weights()) state.log_weights.assign(logs, logs + size());
  state.genealogy = genealogy;
  state.steps_taken = steps_taken;
  state.rows_seen = rows_seen;
}

double* Cloud::write(int columns, double* out) {
  for (int column = 0; column < columns; ++column) {
    out = std::copy_n(particles[column], size(), out);
  }
  weights.tabulate();
  for (int i = 0; i < size(); ++i) *out++ = weights.normalised(i);
  return out;
}

void Cloud::resize(int children, int columns, Stream stream, const Kernels& kernels, Team& team) {
  Resampler resampler(Scheme::systematic, size(), children, kernels);
  weights.tabulate();
  resampler.draw(weights, stream, team);
  // Unlike Genealogy::descend, this never renews: the cloud's error must stay in view.
  for (Families* families : {&genealogy.older, &genealogy.newer, &genealogy.initial_ancestors}) {
    if (!families->last.empty())
      families->descend(families->concentration(weights, team), resampler.child_ends(), children,
                        kernels, team);
  }
  Table resized(children, columns);
  resampler.gather(particles.view(), resized.view(), columns);
  particles = std::move(resized);
  weights = Weights(children, kernels);
}

void Cloud::repeat(int copies, int columns) {
  Table repeated(size() * copies, columns);
  for (int column = 0; started && column < columns; ++column) {
    for (int i = 0; i < size(); ++i) {
      std::fill_n(repeated[column] + i * copies, copies, particles[column][i]);
    }
  }
  for (Families* families : {&genealogy.older, &genealogy.newer, &genealogy.initial_ancestors}) {
    for (std::int32_t& last : families->last) last = (last + 1) * copies - 1;
  }
  particles = std::move(repeated);
  weights = Weights(size() * copies, weights.kernels());
}

}  // namespace reckon
