#include "filter/particle/smoother.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace reckon {
namespace {

constexpr int kRedraws = 4;

}  // namespace

ParticleSmoother::ParticleSmoother(const History& history, int visits,
                                   std::vector<Variable> variables, double level,
                                   const Kernels& kernels, Team& team, double* out)
    : history_(history),
      visits_(visits),
      variables_(std::move(variables)),
      kernels_(kernels),
      team_(team),
      out_(out),
      summariser_(history.size, level, kernels, team),
      weights_(history.size, kernels),
      values_(history.size, history.columns),
      pairs_(history.size, 2 * history.carried),
      work_(history.size, 4) {}

void ParticleSmoother::load(const double* weights) {
  std::copy_n(weights, history_.size, work_[0]);
  apply(kernels_, Op::log, work_[0], work_[0], history_.size);
  weights_.assign(work_[0]);
}

void ParticleSmoother::summarise(int visit, const double* weights) {
  load(weights);
  Genealogy genealogy;
  for (int i = 0; i < history_.size; ++i) {
    if (history_.closes[history_.offset(visit) + i] != 0) genealogy.older.last.push_back(i);
  }
  copy_columns(history_.cloud(visit), values_.view(), history_.columns, history_.size);
  summariser_.begin(weights_, genealogy);
  double* out = out_ + static_cast<std::size_t>(visit) * variables_.size() * kSummaryFields;
  for (const Variable& variable : variables_) {
    out = write_summary(summariser_.summarise(values_.view(), variable), out);
  }
}

// From weights on a visit's particles to weights on their parents.
void ParticleSmoother::push_back(int visit, std::vector<double>& weights) {
  pushed_.assign(history_.size, 0);
  const std::int32_t* parents = history_.parents + history_.offset(visit);
  for (int i = 0; i < history_.size; ++i) pushed_[parents[i]] += weights[i];
  std::swap(weights, pushed_);
  team_.tick();
}

void ParticleSmoother::follow_ancestors(int lag) {
  std::vector<double> weights;
  for (int end = visits_ - 1; end >= std::min(lag, visits_ - 1); --end) {
    weights.assign(history_.weights(end), history_.weights(end) + history_.size);
    const int first = std::max(end - lag, 0);
    for (int visit = end; visit >= first; --visit) {
      if (visit == first || end == visits_ - 1) summarise(visit, weights.data());
      if (visit > first) push_back(visit, weights);
    }
  }
}

void ParticleSmoother::redraw_parents(int visit, const StepDensity& transitions, Stream stream,
                                      const std::vector<std::int32_t>& children,
                                      std::vector<std::int32_t>& parents) {
  const int size = history_.size;
  const int carried = history_.carried;
  const Columns earlier = history_.cloud(visit - 1);
  const Columns departures{history_.departures + history_.offset(visit, carried), size};
  load(history_.weights(visit - 1));
  transitions.density->set_parameters(transitions.parameters[visit]);
  transitions.density->prepare(transitions.step_inputs[visit], {});
  team_.each(block_count(size), [&](int worker, int block) {
    const Span span = block_span(block, size);
    const Columns pairs = pairs_.view().from(span.first);
    const Columns work = work_.view().from(span.first);
    std::int32_t offered[kBlock];
    const auto evaluate = [&](const std::int32_t* chosen, double* out) {
      for (int j = 0; j < carried; ++j) {
        for (int i = 0; i < span.count; ++i) pairs[j][i] = earlier[j][chosen[i]];
      }
      transitions.density->run(worker, span, pairs, {out, 0});
    };
    for (int j = 0; j < carried; ++j) {
      for (int i = 0; i < span.count; ++i)
        pairs[carried + j][i] = departures[j][children[span.first + i]];
    }
    evaluate(&parents[span.first], work[1]);
    for (std::uint64_t round = 0; round < kRedraws; ++round) {
      const auto uniforms = [&](std::uint64_t label) {
        kernels_.op(Op::uniform)(
            {work[3], {}, padded(span.count), 0, stream.branch(label), span.first});
      };
      uniforms(2 * round);
      for (int i = 0; i < span.count; ++i) offered[i] = weights_.pick(work[3][i]);
      evaluate(offered, work[2]);
      uniforms(2 * round + 1);
      apply(kernels_, Op::log, work[3], work[3], span.count);
      for (int i = 0; i < span.count; ++i) {
        const double odds = work[2][i] - work[1][i];
        if (!(work[3][i] < odds && odds < kInf)) continue;
        work[1][i] = work[2][i];
        parents[span.first + i] = offered[i];
      }
    }
  });
}

void ParticleSmoother::sample(const StepDensity& transitions, Stream stream, std::int32_t* indices,
                              bool summarises) {
  const int size = history_.size;
  if (transitions.density != nullptr) transitions.density->reserve(team_.size());
  load(history_.weights(visits_ - 1));
  Resampler resampler(Scheme::systematic, size, size, kernels_);
  resampler.draw(weights_, stream.branch("last"), team_);
  std::vector<std::int32_t> chosen(resampler.ancestors(), resampler.ancestors() + size);
  std::vector<std::int32_t> parents(size);
  std::vector<double> counts;
  for (int visit = visits_ - 1;; --visit, team_.tick()) {
    if (indices != nullptr)
      std::copy(chosen.begin(), chosen.end(), indices + history_.offset(visit));
    if (summarises) {
      counts.assign(size, 0);
      for (const std::int32_t i : chosen) ++counts[i];
      summarise(visit, visit == visits_ - 1 ? history_.weights(visit) : counts.data());
    }
    if (visit == 0) return;
    for (int i = 0; i < size; ++i)
      parents[i] = history_.parents[history_.offset(visit) + chosen[i]];
    if (transitions.density != nullptr && transitions.stepped[visit]) {
      redraw_parents(visit, transitions, stream.branch(visit), chosen, parents);
    }
    std::swap(chosen, parents);
  }
}

}  // namespace reckon
