#include "filter/particle/smoother.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>
#include <utility>

namespace reckon {

namespace {

// Each Metropolis step costs about as much as the filter did.
constexpr std::uint64_t kRedraws = 2;

// Steps of this length round a circle of `size` places reach each once, and keep neighbours apart.
int scattering_stride(int size) {
  constexpr double kGoldenSection = 0.381966;
  int stride = std::max(static_cast<int>(kGoldenSection * size), 1);
  while (std::gcd(stride, size) != 1) ++stride;
  return stride % size;
}

}  // namespace

ParticleSmoother::ParticleSmoother(const History& history, int times, Estimands estimands,
                                   const Kernels& kernels, Team& team, double* summaries)
    : history_(history),
      times_(times),
      variables_(std::move(estimands.variables)),
      kernels_(kernels),
      team_(team),
      summaries_(summaries),
      summariser_(history.size, estimands.level, kernels, team),
      resampler_(Scheme::systematic, history.size, history.size, kernels),
      weights_(history.size, kernels),
      values_(history.size, history.columns),
      pairs_(history.size, 2 * history.carried),
      work_(history.size, 3),
      proposed_(history.size) {}

void ParticleSmoother::load(const double* weights) {
  std::copy_n(weights, history_.size, work_[0]);
  apply(kernels_, Op::log, work_[0], work_[0], history_.size);
  weights_.assign(work_[0]);
}

// Of `values_`, under `weights_`.
void ParticleSmoother::summarise(int time, const Genealogy& genealogy) {
  summariser_.begin(weights_, genealogy);
  double* out = summaries_ + static_cast<std::size_t>(time) * variables_.size() * kSummaryFields;
  for (const Variable& variable : variables_) {
    out = write_summary(summariser_.summarise(values_.view(), variable), out);
  }
}

void ParticleSmoother::summarise_particles(int time, const double* weights) {
  load(weights);
  Genealogy genealogy;
  const std::int32_t* closes = history_.closes + history_.offset(time);
  for (int i = 0; i < history_.size; ++i) {
    if (closes[i] != 0) genealogy.older.last.push_back(i);
  }
  copy_columns(history_.cloud(time), values_.view(), history_.columns, history_.size);
  summarise(time, genealogy);
}

// The runs of trajectories whose particles at a time, which are in order, are of one family.
Genealogy ParticleSmoother::families_of(int time,
                                        const std::vector<std::int32_t>& particles) const {
  Genealogy genealogy;
  const std::int32_t* closes = history_.closes + history_.offset(time);
  for (int k = 0; k + 1 < history_.size; ++k) {
    const std::int32_t* next = closes + particles[k + 1];
    if (std::find(closes + particles[k], next, 1) != next) genealogy.older.last.push_back(k);
  }
  genealogy.older.last.push_back(history_.size - 1);
  return genealogy;
}

// From weights on a time's particles to weights on their parents.
void ParticleSmoother::pass_to_parents(int time, std::vector<double>& weights) {
  passed_.assign(history_.size, 0);
  const std::int32_t* parents = history_.parents + history_.offset(time);
  for (int i = 0; i < history_.size; ++i) passed_[parents[i]] += weights[i];
  std::swap(weights, passed_);
  team_.tick();
}

void ParticleSmoother::follow_ancestors(int lag) {
  std::vector<double> weights;
  for (int end = times_ - 1; end >= std::min(lag, times_ - 1); --end) {
    weights.assign(history_.weights(end), history_.weights(end) + history_.size);
    const int first = std::max(end - lag, 0);
    for (int time = end; time >= first; --time) {
      if (time == first || end == times_ - 1) summarise_particles(time, weights.data());
      if (time > first) pass_to_parents(time, weights);
    }
  }
}

void ParticleSmoother::gather(Columns from, const std::vector<std::int32_t>& particles, int columns,
                              Columns to) {
  for (int j = 0; j < columns; ++j) {
    const double* source = from[j];
    double* out = to[j];
    for (int i = 0; i < history_.size; ++i) out[i] = source[particles[i]];
  }
}

// Each proposal is a draw from the filter's weights. A systematic sample that is dealt out from a
// random place gives each trajectory such a draw, with no search.
void ParticleSmoother::redraw_parents(int time, const StepDensity& transitions, Stream stream,
                                      const std::vector<std::int32_t>& children,
                                      std::vector<std::int32_t>& parents) {
  const int size = history_.size;
  const int carried = history_.carried;
  const Columns earlier = history_.cloud(time - 1);
  const Columns departures{history_.departures + history_.offset(time, carried), size};
  load(history_.weights(time - 1));
  transitions.density->set_parameters(transitions.parameters[time]);
  transitions.density->prepare(transitions.step_inputs[time], {});
  gather(departures, children, carried, pairs_.view().after(carried));
  const auto evaluate = [&](const std::vector<std::int32_t>& candidates, double* out) {
    gather(earlier, candidates, carried, pairs_.view());
    team_.each(block_count(size), [&](int worker, int block) {
      const Span span = block_span(block, size);
      transitions.density->run(worker, span, pairs_.view().from(span.first), {out + span.first, 0});
    });
  };

  double* const log_densities = work_[0];
  double* const proposed_log_densities = work_[1];
  double* const log_uniforms = work_[2];
  const int stride = scattering_stride(size);
  evaluate(parents, log_densities);
  for (std::uint64_t round = 0; round < kRedraws; ++round) {
    const Stream own = stream.branch(round);
    resampler_.draw(weights_, own.branch("sample"), team_);
    draw_standard(kernels_, Op::uniform, own.branch("place"), log_uniforms, 1);
    int place = std::min(static_cast<int>(log_uniforms[0] * size), size - 1);
    for (std::int32_t& proposal : proposed_) {
      proposal = resampler_.ancestors()[place];
      place += place < size - stride ? stride : stride - size;
    }
    evaluate(proposed_, proposed_log_densities);

    draw_standard(kernels_, Op::uniform, own.branch("accept"), log_uniforms, size);
    apply(kernels_, Op::log, log_uniforms, log_uniforms, size);
    for (int i = 0; i < size; ++i) {
      const double log_ratio = proposed_log_densities[i] - log_densities[i];
      // Without a branch, as no processor can predict this one.
      const int accepts =
          static_cast<int>(log_uniforms[i] < log_ratio) & static_cast<int>(log_ratio < kInf);
      const double choices[] = {log_densities[i], proposed_log_densities[i]};
      log_densities[i] = choices[accepts];
      parents[i] += accepts * (proposed_[i] - parents[i]);
    }
  }
}

void ParticleSmoother::trace(const Tracing& tracing, bool summarises, double* clouds) {
  const int size = history_.size;
  const StepDensity& transitions = tracing.transitions;
  if (transitions.density != nullptr) transitions.density->reserve(team_.size());
  std::optional<LinearSmoother> linear;
  if (tracing.moments.states() > 0) linear.emplace(tracing.moments, size, kernels_);

  load(history_.weights(times_ - 1));
  resampler_.draw(weights_, tracing.stream.branch("last"), team_);
  std::vector<std::int32_t> particles(resampler_.ancestors(), resampler_.ancestors() + size);
  std::vector<std::int32_t> parents(size);
  std::vector<double> counts;
  for (int time = times_ - 1; time >= 0; --time, team_.tick()) {
    const bool is_last = time == times_ - 1;
    if (linear || clouds != nullptr) {
      gather(history_.cloud(time), particles, history_.columns, values_.view());
    }
    if (linear) is_last ? linear->start(values_.view()) : linear->write(values_.view());
    if (clouds != nullptr) {
      const Columns out{clouds + history_.offset(time, history_.columns + 1), size};
      copy_columns(values_.view(), out, history_.columns, size);
      std::fill_n(out[history_.columns], size, 1.0 / size);
    }

    if (summarises && is_last) {
      summarise_particles(time, history_.weights(time));
    } else if (summarises && linear) {
      weights_.make_equal();
      weights_.tabulate();
      summarise(time, families_of(time, particles));
    } else if (summarises) {
      counts.assign(size, 0);
      for (const std::int32_t particle : particles) ++counts[particle];
      summarise_particles(time, counts.data());
    }
    if (time == 0) break;

    const Stream stream = tracing.stream.branch(time);
    if (linear) linear->step_back(history_.cloud(time), particles, stream);
    const std::int32_t* own_parents = history_.parents + history_.offset(time);
    for (int i = 0; i < size; ++i) parents[i] = own_parents[particles[i]];
    if (transitions.density != nullptr && transitions.stepped[time]) {
      redraw_parents(time, transitions, stream, particles, parents);
    }
    std::swap(particles, parents);
  }
}

}  // namespace reckon
