#include "estimate/summariser.h"

#include <algorithm>
#include <cmath>

#include "core/constants.h"

namespace reckon {
namespace {

// With fewer effective families than this, their spread says next to nothing.
constexpr double kFewestFamilies = 3;
// With fewer effective particles than this, so does the cloud's own.
constexpr double kFewestParticles = 1.5;
// With this many degrees of freedom, a variance is taken as known.
constexpr double kAmpleFreedom = 30;

// Student's 97.5% quantile over the normal one, by its expansion in the degrees of freedom.
double student_ratio(double freedom) { return 1 + (1.21 + 1.44 / freedom) / freedom; }

// A variance that rests on a few families is widened, so that normal limits cover as Student's
// would. The degrees of freedom are Satterthwaite's.
double widening(const Families::Spread& spread) {
  if (!(spread.fourth_powers > 0)) return 1;
  const double terms = spread.squares * spread.squares / spread.fourth_powers;
  const double freedom = std::clamp(3 * terms - 2, kFewestFamilies, kAmpleFreedom);
  return std::pow(student_ratio(freedom) / student_ratio(kAmpleFreedom), 2);
}

}  // namespace

Summariser::Summariser(int particles, double level, const Kernels& kernels, Team& team)
    : probabilities_{(1 - level) / 2, 0.5, (1 + level) / 2},
      kernels_(kernels),
      team_(team),
      finder_(particles, team.size(), kernels),
      cumulative_(padded(particles)),
      sums_(block_count(particles)),
      offsets_(sums_.size()) {}

void Summariser::begin(const Weights& weights, const Genealogy& genealogy) {
  weights_ = &weights;
  lineages_.clear();
  const bool outlived = genealogy.outlived && genealogy.initial_ancestors.last.empty();
  untold_ = outlived || weights.ess() < kFewestParticles || weights.size() < kFewestFamilies;
  for (const Families* families : {&genealogy.older, &genealogy.initial_ancestors}) {
    if (!families->last.empty())
      lineages_.push_back({families, families->concentration(weights, team_)});
  }
  // A static state's own spread is gone with its starting values.
  const bool has_static_states = !genealogy.initial_ancestors.last.empty();
  if (has_static_states && lineages_.back().concentration * kFewestFamilies > 1) untold_ = true;
}

Summary Summariser::moments(const double* x) {
  const Weights& weights = *weights_;
  // Sums about a typical particle keep their digits, and are exact for a constant.
  const double pivot = std::isfinite(x[weights.typical()]) ? x[weights.typical()] : 0;
  team_.each(weights.blocks(), [&](int, int b) {
    const Span span = block_span(b, weights.size());
    sums_[b] = kernels_.moments(x + span.first, weights.relative() + span.first, pivot,
                                &cumulative_[span.first], padded(span.count));
  });
  double shift = 0;
  double squares = 0;
  for (int b = 0; b < weights.blocks(); ++b) {
    offsets_[b] = shift;
    if (weights.scale(b) == 0) continue;
    shift += weights.scale(b) * sums_[b].sum;
    squares += weights.scale(b) * sums_[b].squares;
  }
  const double sd = std::sqrt(std::max(squares - shift * shift, 0.0));
  const auto centred = [&](unsigned particle) {
    const int b = static_cast<int>(particle / kBlock);
    return offsets_[b] + weights.scale(b) * cumulative_[particle] -
           shift * weights.through(particle);
  };
  double variance = untold_ && !lineages_.empty() ? kNaN : 0;
  for (const Lineage& lineage : lineages_) {
    // With next to no families, the mean is taken to be no better than one draw.
    double estimate = sd * sd;
    if (lineage.concentration * kFewestFamilies <= 1 + 1e-9) {
      const Families::Spread spread = lineage.families->spread(centred, team_);
      // Dividing makes up for measuring the spread about the estimate itself.
      estimate = spread.squares / (1 - lineage.concentration);
      const bool has_resampled = static_cast<int>(lineage.families->last.size()) < weights.size();
      if (has_resampled) estimate *= widening(spread);
    }
    if (std::isnan(estimate) || estimate > variance) variance = estimate;
  }
  Summary summary{pivot + shift, sd, std::sqrt(variance), {}};
  if (amend_variance) summary.mcse = std::sqrt(amend_variance(x, summary));
  return summary;
}

Summary Summariser::summarise(Columns cloud, Variable variable) {
  const double* x = cloud[variable.column];
  if (variable.level > 0) return summarise_level(x, variable.level);
  if (variable.angle) return summarise_angle(x);
  Summary summary = moments(x);
  summary.quantiles = quantiles(x, summary);
  if (variable.mean_column < 0) return summary;
  const Summary between = moments(cloud[variable.mean_column]);
  const double within = moments(cloud[variable.variance_column]).mean;
  return {between.mean, std::sqrt(between.sd * between.sd + within), between.mcse,
          summary.quantiles};
}

Triple Summariser::quantiles(const double* x, const Summary& moments) {
  if (probabilities_[0] == probabilities_[2]) return {kNaN, kNaN, kNaN};
  return finder_.find(x, *weights_, probabilities_, moments.mean, moments.sd, team_);
}

Summary Summariser::summarise_level(const double* x, int level) {
  Summary summary = moments(transform(Op::equal, x, level));
  summary.mean = std::clamp(summary.mean, 0.0, 1.0);
  for (int q = 0; q < 3; ++q) summary.quantiles[q] = probabilities_[q] > 1 - summary.mean ? 1 : 0;
  return summary;
}

// The circular mean, with spread and quantiles measured the short way round from it.
Summary Summariser::summarise_angle(const double* x) {
  const double sine = moments(transform(Op::sin, x)).mean;
  const double cosine = moments(transform(Op::cos, x)).mean;
  const double mean = std::atan2(sine, cosine);
  const double* turn = transform(Op::wrap, transform(Op::subtract, x, mean));
  const Summary linear = moments(turn);
  Triple limits = quantiles(turn, linear);
  for (double& quantile : limits) quantile += mean;
  const double mcse = moments(transform(Op::sin, turn)).mcse / std::hypot(sine, cosine);
  return {mean, std::hypot(linear.sd, linear.mean), mcse, limits};
}

const double* Summariser::transform(Op op, const double* x, double second) {
  double shared[kLanes];
  std::fill_n(shared, kLanes, second);
  return transform(op, x, {shared, 0});
}

const double* Summariser::transform(Op op, const double* x, Operand second) {
  if (derived_.data() == nullptr) derived_ = Buffer<double>(padded(weights_->size()));
  team_.each(weights_->blocks(), [&](int, int b) {
    const Span span = block_span(b, weights_->size());
    const Operand other{second.data + (second.step != 0 ? span.first : 0), second.step};
    kernels_.op(op)(
        {&derived_[span.first], {{x + span.first, kLanes}, other}, padded(span.count), 0, {}, 0});
  });
  return derived_.data();
}

}  // namespace reckon
