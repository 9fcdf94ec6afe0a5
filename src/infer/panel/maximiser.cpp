#include "infer/panel/maximiser.h"

#include <algorithm>
#include <cmath>
#include <deque>

#include "infer/mle/quasi_newton.h"

namespace reckon {
namespace {

// Climbs end once a shared phase gains less than this.
constexpr double kLeastGain = 1e-6;
constexpr int kMostCycles = 40;
// By this cycle a straight ridge would have been climbed.
constexpr int kStraightCycles = 6;
// With noise they end once the shared coordinates move by less than so many standard errors.
constexpr double kSettledMove = 3;
// Few series need a smaller move, or their own standard errors would be those of another point.
double settled_move(int series) { return std::clamp(0.3 * std::sqrt(series), 0.7, kSettledMove); }
constexpr int kMostNoisyCycles = 4;

// To half of one series' standard error, which keeps the cost of a check linear in the series.
double check_widening(int series) { return std::max(std::sqrt(series) / 2, 1.0); }

// A search on a noisy likelihood is measured only at the very end.
bool has_paused(const Search& search, bool is_final) {
  return search.phase == Phase::done || (!is_final && search.phase == Phase::measure);
}

// One that has been climbed before needs no first rough round.
void restart(Search& search, bool is_noisy, bool is_warm) {
  search.enter(is_noisy ? Phase::surface : Phase::climb);
  search.start = search.point;
  search.converged = true;
  if (is_noisy) {
    search.root.resize(0, 0);
  } else if (is_warm) {
    search.round = 1;
  }
}

void take_one_step(const SearchParts& parts, const SearchSettings& settings, Search& search) {
  Maximiser(parts, settings).advance(search, Deadline(-1));
}

// `view` makes a target of one of the panel's likelihoods.
template <class View>
SearchParts viewed_parts(const PanelParts& panel, SeriesTargets& climbed, bool checks,
                         const View& view) {
  SearchParts parts;
  if (climbed.any().noisy()) {
    parts.filter = view(climbed);
    return parts;
  }
  parts.smooth = view(climbed);
  if (!checks) return parts;
  for (SeriesTargets* targets : panel.unbiased) parts.unbiased.push_back(view(*targets));
  if (panel.filter != nullptr) parts.filter = view(*panel.filter);
  return parts;
}

}  // namespace

double PanelMaximiser::share_done(const PanelSearch& search) const {
  constexpr double kPassesShare = 0.3;
  constexpr double kLastShare = 0.9;
  if (search.phase == PanelPhase::done) return 1;
  if (search.phase == PanelPhase::passes) {
    const int round = search.shared.round;
    return kPassesShare * round / std::max(settings_.iterated.passes, round + 1);
  }
  if (search.phase >= PanelPhase::check) return kLastShare;
  const double before = search.has_passes() ? kPassesShare : 0;
  const double turns = 2 * search.cycle + (search.phase == PanelPhase::shared ? 1 : 0);
  return before + (kLastShare - before) * turns / (turns + 2);
}

SeriesTargets& PanelMaximiser::climbed(const PanelSearch& search) const {
  const bool is_smooth = parts_.smooth != nullptr && !search.has_passes();
  SeriesTargets* targets = is_smooth ? parts_.smooth : parts_.filter;
  if (targets == nullptr) throw Malformed("a search is in a phase that its method lacks");
  return *targets;
}

bool PanelMaximiser::is_approximate(const PanelSearch& search) const {
  return !parts_.unbiased.empty() && !search.has_passes();
}

Stream PanelMaximiser::stream_of(const PanelSearch& search) const {
  const Stream own = settings_.stream.branch(search.shared.label);
  return own.branch(static_cast<std::uint64_t>(search.phase)).branch(search.cycle);
}

void PanelMaximiser::step(PanelSearch& search) {
  switch (search.phase) {
    case PanelPhase::passes:
      return take_pass(search);
    case PanelPhase::own:
      if (step_own(search) && !falls_back(search)) begin_shared(search);
      return;
    case PanelPhase::shared:
      if (step_shared(search)) end_cycle(search);
      return;
    case PanelPhase::check:
      if (!step_shared(search)) return;
      follow_shared(search);
      return begin_own(search, PanelPhase::last);
    default:
      if (step_own(search)) search.phase = PanelPhase::done;
  }
}

void PanelMaximiser::take_pass(PanelSearch& search) {
  ensure(parts_.filter != nullptr, "iterated filtering has no filter");
  const Stream stream = stream_of(search).branch(search.shared.round);
  // A callback cannot take parameters that differ between particles.
  const bool goes_on =
      parts_.swarm != nullptr &&
      !parts_.swarm->pass(*parts_.filter, links_, settings_.iterated, stream, search);
  if (goes_on) return;
  search.shared.enter(Phase::done);
  search.anchor = search.shared.point;
  begin_own(search, PanelPhase::own);
}

void PanelMaximiser::begin_own(PanelSearch& search, PanelPhase phase) const {
  search.phase = phase;
  const bool is_last = phase == PanelPhase::last;
  if (is_last && is_noisy(search)) return;
  for (Search& own : search.own) restart(own, is_noisy(search), is_last || search.cycle > 0);
}

bool PanelMaximiser::step_own(PanelSearch& search) {
  const bool is_final = search.phase == PanelPhase::last;
  const auto is_over = [&](const Search& own) { return has_paused(own, is_final); };
  climbed(search).crew().each(search.series(), [&](int thread, int series) {
    if (!is_over(search.own[series])) step_series(search, thread, series);
  });
  return std::all_of(search.own.begin(), search.own.end(), is_over);
}

void PanelMaximiser::step_series(PanelSearch& search, int thread, int series) {
  constexpr int kMeasuringRuns = 20;
  std::deque<OwnTarget> targets;
  const auto view = [&](SeriesTargets& all) {
    return &targets.emplace_back(all.select(thread, series), search.anchor);
  };
  const bool checks = search.phase == PanelPhase::last && is_approximate(search);
  const SearchParts parts = viewed_parts(parts_, climbed(search), checks, view);
  Search& own = search.own[series];
  if (own.phase == Phase::measure && own.converged && is_noisy(search)) {
    // To keep the higher of two noisy values would bias a sum over many series.
    const Replicates found =
        replicate_at(*parts.filter, own.point, kMeasuringRuns, stream_of(search));
    own.loglik = found.loglik;
    own.mcse = found.mcse;
    own.noise = found.sd;
    return own.enter(Phase::done);
  }
  SearchSettings settings = settings_;
  settings.links = links_.own;
  settings.times = parts_.times[series];
  settings.stream = stream_of(search);
  take_one_step(parts, settings, own);
}

void PanelMaximiser::begin_shared(PanelSearch& search) {
  if (search.shared_size() == 0) return end_cycles(search);
  search.phase = PanelPhase::shared;
  measure_slopes(climbed(search), links_, stream_of(search).branch("slopes"), search);
  restart(search.shared, is_noisy(search), search.cycle > 0);
}

bool PanelMaximiser::step_shared(PanelSearch& search) {
  std::deque<ProfileTarget> targets;
  const auto view = [&](SeriesTargets& all) {
    return &targets.emplace_back(all, search, links_.own);
  };
  const bool checks = search.phase == PanelPhase::check;
  SearchSettings settings = settings_;
  settings.links = links_.shared;
  settings.widening = check_widening(search.series());
  settings.stream = stream_of(search);
  take_one_step(viewed_parts(parts_, climbed(search), checks, view), settings, search.shared);
  return has_paused(search.shared, false);
}

void PanelMaximiser::end_cycle(PanelSearch& search) {
  Search& shared = search.shared;
  bool has_settled = false;
  if (is_noisy(search)) {
    const Vector errors = shared.root.rowwise().norm();
    const Vector moves = (shared.point - search.anchor).cwiseAbs();
    const bool is_last = search.cycle + 1 == kMostNoisyCycles;
    const double most = is_last ? kSettledMove : settled_move(search.series());
    has_settled = (moves.array() <= most * errors.array() || errors.array() == 0).all();
  } else {
    double before = 0;
    for (const Search& own : search.own) before += own.loglik;
    has_settled = !(shared.loglik - before > kLeastGain + 1e-10 * std::abs(before));
  }
  follow_shared(search);
  ++search.cycle;
  if (!is_noisy(search) && !search.is_curved) {
    search.is_curved = has_settled ? misses_curvature(search) : search.cycle >= kStraightCycles;
    has_settled &= !search.is_curved;
  }
  if (!has_settled && search.cycle < (is_noisy(search) ? kMostNoisyCycles : kMostCycles)) {
    return begin_own(search, PanelPhase::own);
  }
  shared.converged &= has_settled;
  if (!falls_back(search)) end_cycles(search);
}

void PanelMaximiser::end_cycles(PanelSearch& search) {
  if (search.shared_size() == 0 || !is_approximate(search)) {
    return begin_own(search, PanelPhase::last);
  }
  search.phase = PanelPhase::check;
  search.is_curved = false;
  search.shared.approximate_loglik = search.shared.loglik;
  search.shared.start = search.shared.point;
  search.shared.enter(Phase::check);
}

void PanelMaximiser::follow_shared(PanelSearch& search) {
  SeriesTargets& targets = climbed(search);
  const ProfileTarget profile(targets, search, links_.own);
  targets.crew().each(search.series(), [&](int thread, int series) {
    Target& target = targets.select(thread, series);
    search.own[series].point = profile.own_point(target, series, search.shared.point);
  });
  search.anchor = search.shared.point;
}

// Whether the likelihood falls faster along the slopes than its curvature at the maximum explains.
// The ridge then bends away from them, and may even be level.
bool PanelMaximiser::misses_curvature(PanelSearch& search) {
  constexpr double kMostError = 0.02;
  const Search& shared = search.shared;
  ProfileTarget profile(climbed(search), search, links_.own);
  const std::vector<bool> rough(shared.root.cols(), false);
  const Eigen::MatrixXd information =
      observed_information(profile, {shared.point, shared.loglik}, shared.root, rough);
  return information.allFinite() &&
         ((spectrum_of(information).values.array() - 1).abs() > kMostError).any();
}

// Starts again with passes if Laplace's approximation has broken down, and gives whether it did.
bool PanelMaximiser::falls_back(PanelSearch& search) const {
  if (!is_approximate(search) || parts_.swarm == nullptr) return false;
  const auto is_impossible = [](const Search& own) { return own.loglik == -kInf; };
  const auto is_break = [](Finding finding) {
    return finding == Finding::illegal || finding == Finding::jump;
  };
  const Search& shared = search.shared;
  const bool has_broken =
      search.phase == PanelPhase::own
          ? std::any_of(search.own.begin(), search.own.end(), is_impossible)
          : std::any_of(shared.findings.begin(), shared.findings.end(), is_break);
  if (!has_broken) return false;
  const auto start_again = [](Search& part, const std::vector<Link>& links) {
    for (Index i = 0; i < part.point.size(); ++i) {
      part.scales[i] = natural_scale(links[i], part.point[i]);
    }
    part.start = part.point;
    part.enter(Phase::passes);
  };
  start_again(search.shared, links_.shared);
  for (Search& own : search.own) start_again(own, links_.own);
  search.slopes.setZero();
  search.is_curved = false;
  search.cycle = 0;
  search.phase = PanelPhase::passes;
  return true;
}

}  // namespace reckon
