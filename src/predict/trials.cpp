#include "predict/trials.h"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <utility>

#include "core/constants.h"
#include "core/errors.h"

namespace reckon {
namespace {

// A level of a category is 1 where its column has that level, and 0 elsewhere.
double value_of(Variable variable, double x) {
  return variable.level > 0 ? static_cast<double>(x == variable.level) : x;
}

}  // namespace

template <class Sound>
void Survivors::keep(const Sound& sound, Team& team) {
  if (lost_ == weights_.size()) return;
  std::atomic<int> lost{0};
  team.each(weights_.blocks(), [&](int, int block) {
    const Span span = block_span(block, weights_.size());
    alignas(64) double increment[kBlock];
    int here = 0;
    for (int i = 0; i < span.count; ++i) {
      const bool kept = weights_.alive(span.first + i) && sound(span.first + i);
      increment[i] = kept ? 0 : -kInf;
      here += static_cast<int>(!kept);
    }
    weights_.reweigh(block, increment);
    lost += here;
  });
  weights_.commit();
  lost_ = lost;
}

void Survivors::inspect(Columns values, int columns, double limit, Team& team) {
  std::atomic<bool> found{false};
  team.each(weights_.blocks(), [&](int, int block) {
    const Span span = block_span(block, weights_.size());
    bool sound = true;
    for (int j = 0; j < columns; ++j) {
      const double* x = values[j] + span.first;
      for (int i = 0; i < span.count; ++i) sound &= std::abs(x[i]) <= limit;
    }
    if (!sound) found = true;
  });
  if (!found) return;
  keep(
      [&](int trial) {
        bool sound = true;
        for (int j = 0; j < columns; ++j) sound &= std::abs(values[j][trial]) <= limit;
        return sound;
      },
      team);
}

void Survivors::intersect(const Survivors& other, Team& team) {
  if (other.lost_ > 0) keep([&](int trial) { return other.alive(trial); }, team);
}

void Survivors::summarise(Summariser& summariser, Columns values, Variable variable, double* out) {
  const double count = weights_.size() - lost_;
  Summary summary{kNaN, kNaN, kNaN, {kNaN, kNaN, kNaN}};
  double kurtosis = kNaN;
  if (count > 0) {
    weights_.tabulate();
    summariser.begin(weights_, {});
    summariser.amend_variance = [&](const double*, const Summary& plain) {
      return plain.sd * plain.sd / (count - 1);
    };
    summary = summariser.summarise(values, variable);
    const double* x = values[variable.column];
    if (variable.level > 0) x = summariser.transform(Op::equal, x, variable.level);
    x = summariser.transform(Op::subtract, x, summary.mean);
    if (variable.angle) x = summariser.transform(Op::wrap, x);
    const Summary squares = summariser.moments(summariser.transform(Op::multiply, x, {x, kLanes}));
    kurtosis = 1 + std::pow(squares.sd / squares.mean, 2);
    summary.sd *= std::sqrt(count / (count - 1));
    summariser.amend_variance = nullptr;
  }
  out = write_summary(summary, out);
  *out++ = kurtosis;
  *out = lost_;
}

Trials::Trials(std::vector<TrialModel> models, double limit, double level, Team& team)
    : models_(std::move(models)),
      limit_(limit),
      team_(team),
      trials_(models_.front().filter.cloud().size()),
      summariser_(trials_, level, models_.front().filter.model().kernels(), team),
      difference_(trials_, models_.size() > 1 ? 1 : 0) {
  const Model& first = models_.front().filter.model();
  for (const TrialModel& model : models_) {
    ensure(model.partners.size() == model.variables.size(), "the differences are ragged");
    for (const int column : model.partners) {
      ensure(column < first.columns, "a difference has no such column");
    }
    if (!survivors_.empty()) pairs_.emplace_back(trials_, first.kernels());
    survivors_.emplace_back(trials_, first.kernels());
  }
}

Columns Trials::values_of(std::size_t model) const {
  return models_[model].filter.cloud().particles.view();
}

void Trials::step(std::size_t model) {
  ParticleFilter& filter = models_[model].filter;
  filter.step();
  survivors_[model].inspect(values_of(model), filter.model().columns, limit_, team_);
}

template <class Use>
void Trials::each_result(const Use& use) {
  for (std::size_t model = 0; model < models_.size(); ++model) {
    for (const Variable& variable : models_[model].variables) {
      use(survivors_[model], values_of(model), variable);
    }
  }
  for (std::size_t model = 1; model < models_.size(); ++model) {
    Survivors& both = pairs_[model - 1];
    both.intersect(survivors_.front(), team_);
    both.intersect(survivors_[model], team_);
    const TrialModel& own = models_[model];
    for (std::size_t j = 0; j < own.variables.size(); ++j) {
      if (own.partners[j] < 0) continue;
      const Variable variable = own.variables[j];
      const double* later = values_of(model)[variable.column];
      const double* first = values_of(0)[own.partners[j]];
      for (int i = 0; i < trials_; ++i) {
        difference_[0][i] = value_of(variable, later[i]) - value_of(variable, first[i]);
      }
      use(both, difference_.view(), Variable{0, 0, variable.angle});
    }
  }
}

void Trials::summarise(std::vector<double>& out) {
  each_result([&](Survivors& survivors, Columns values, Variable variable) {
    survivors.summarise(summariser_, values, variable, extend(out, kTrialFields));
  });
}

void Trials::sample(std::vector<double>& out) {
  each_result([&](const Survivors& survivors, Columns values, Variable variable) {
    for (int i = 0; i < trials_; ++i) {
      const double x = values[variable.column][i];
      out.push_back(survivors.alive(i) ? value_of(variable, x) : kNaN);
    }
  });
}

}  // namespace reckon
