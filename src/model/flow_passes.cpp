#include "model/flow_passes.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>

#include "core/constants.h"
#include "model/enclosure.h"
#include "model/flow_structure.h"
#include "model/solvers.h"

namespace reckon {
namespace {

// A hazard may be this far below 0 by rounding.
constexpr double kHazardSlack = 1e-9;
// The next step aims at this share of the tolerance's step, within these factors of the last.
constexpr double kStepSafety = 0.9;
constexpr double kLeastStepFactor = 0.1;
constexpr double kGreatestStepFactor = 5;
// The shortest step, as shares of the time elapsed and of the whole. It is taken whatever its
// error, which gets a lane over a jump in its rates.
constexpr double kShortestOfElapsed = 1e-13;
constexpr double kShortestOfDuration = 1e-30;
// A lane changes solver after this many more stiff steps than others, if that many more are to
// come.
constexpr double kStiffSteps = 10;
constexpr double kStepsWorthSaving = 100;
// Thinning bounds the hazards over a window that should hold a few candidate events. One that holds
// too many is shortened before any is drawn, which brings a lane quickly up to a jump in a hazard.
constexpr double kCandidatesWanted = 4;
constexpr double kMostCandidates = 16;
// It is no longer than this share of the step, so that a hazard that turns negative is seen.
constexpr double kLongestWindow = 1.0 / 16;
// The sites of a pass's own two random numbers, clear of the model's.
constexpr int kWaitSite = Graph::kMaxTag - 1;
constexpr int kChoiceSite = Graph::kMaxTag - 2;

// What a solver remembers in its lane, after the variables.
enum Memory : std::uint8_t { kStepSize, kStiffCount, kHazardLeft, kMemorySize };

// Writes one pass, in a graph of its own.
class PassWriter {
 public:
  PassWriter(const FlowSystem& system, const std::vector<NodeId>& held)
      : system_(system), switches_(find_switches(system)) {
    for (const NodeId id : held) fixed_[id] = next_column().id;
    for (std::size_t i = 0; i < system.variables.size(); ++i) start_.push_back(next_column());
    for (int i = 0; i < kMemorySize; ++i) memory_.push_back(next_column());
  }

  // The direct method of Gillespie (1977).
  Program event_pass() {
    const Terms totals = running_hazards(start_);
    const Term total = legal_total(totals, start_);
    const Term wait = exponential_draw();
    const Term happens = wait < total * (duration() - start_[0]);
    Terms y = start_;
    y[0] = pick(happens, y[0] + wait / total, duration());
    y = with_event(y, totals, happens);
    y.push_back(happens);
    return lowered(y);
  }

  // Candidates come at a rate that bounds the total hazard, and each is an event with the ratio of
  // the two (Lewis and Shedler 1979). Nothing if the hazards cannot be bounded.
  std::optional<Program> thinning_pass() {
    const Term now = start_[0];
    const Term remaining = duration() - now;
    const Term longest = least_of(kLongestWindow * duration(), remaining);
    const Term window = least_of(memory_[kStepSize], longest);
    const std::optional<Enclosure> bounds =
        enclose(running_hazards(start_).back(), now, {now, now + window});
    if (!bounds) return std::nullopt;

    const Term shortest = shortest_step();
    const Term is_bounded = !is_not_finite(bounds->upper);
    const Term bound = pick(is_bounded, greatest_of(bounds->upper, number(0)), number(0));
    const Term is_tight = is_bounded & (bound * window <= kMostCandidates);
    const Term moves = is_tight | (window <= shortest);
    const Term wait = exponential_draw();
    const Term has_candidate = moves & (wait < bound * window);

    Terms y = start_;
    const Term window_end = pick(remaining <= window, duration(), now + window);
    y[0] = pick(has_candidate, now + wait / bound, pick(moves, window_end, now));
    const Terms totals = running_hazards(y);
    const Term is_legal = 0 <= legal_total(totals, y);
    y = with_event_at(y, totals, pick(has_candidate, choice_draw() * bound, number(kInf)));

    const Term next_window =
        pick(moves, least_of(2 * window, kCandidatesWanted / bound), window / 4);
    y.push_back(greatest_of(next_window, shortest));
    y.push_back(only_if(is_legal, y[0] < duration()));
    return lowered(y);
  }

  Program solver_pass(bool is_for_stiff) {
    const Term margin = switch_margin();
    const Terms switches_at_start = switches_at(start_[0] + margin);
    hold_switches(start_[0] + margin);

    const Term remaining = duration() - start_[0];
    Term h = least_of(memory_[kStepSize], remaining);
    Terms y = start_;
    if (has_events()) {
      // An event comes when the total hazard has used up an exponential draw.
      const Term left = memory_[kHazardLeft];
      y.push_back(pick(0 < left, left, exponential_draw()));
      h = least_of(h, y.back() / -field(y).back());
    }
    const TrialStep trial = take_step(y, h, is_for_stiff);

    const Term shortest = shortest_step();
    const Term is_shortest = h <= shortest;
    const Term raw_error = error_ratio(y, trial);
    const Term is_broken = is_not_finite(raw_error);
    const Term error = pick(is_broken, number(kInf), raw_error);
    const Term has_switched =
        (4 * margin < h) & differ(switches_at_start, switches_at(start_[0] + h - margin));

    Progress progress{trial.end, (!is_broken) & (!has_switched) & ((error <= 1) | is_shortest),
                      next_step_size(h, error, trial.error_order), memory_[kHazardLeft]};
    progress.step_size = pick(has_switched, h * 0.5, progress.step_size);
    progress.end[0] = pick(remaining <= h, duration(), start_[0] + h);
    if (has_events()) progress = with_any_event(progress, y.back(), h, is_shortest);
    progress.step_size = greatest_of(progress.step_size, shortest);

    const Term is_stiff = is_for_stiff ? number(0) : trial.is_stiff;
    return lowered(next_lane(progress, is_stiff, is_broken & is_shortest));
  }

  // The step that `solver_pass()` tries, where there are no events.
  SolverStep solver_step(bool is_for_stiff) {
    hold_switches(start_[0] + switch_margin());
    const Term h = least_of(memory_[kStepSize], duration() - start_[0]);
    const TrialStep trial = take_step(start_, h, is_for_stiff);
    return {graph_, nodes_of(trial.end), nodes_of(trial.error)};
  }

 private:
  // Where a trial step leaves a lane, if it is accepted.
  struct Progress {
    Terms end;
    Term is_accepted;
    Term step_size;
    Term hazard_left;
  };

  Term number(double x) { return {graph_, graph_.constant(x)}; }
  Term next_column() { return {graph_, graph_.add(Op::state, {}, columns_++)}; }
  Term uniform_draw(int site) { return {graph_, graph_.add(Op::uniform, {}, site)}; }
  Term exponential_draw() { return -uniform_draw(kWaitSite).apply(Op::log); }
  Term duration() { return values_at({system_.duration}, start_)[0]; }
  Term choice_draw() { return uniform_draw(kChoiceSite); }
  Term shortest_step() { return kShortestOfElapsed * start_[0] + kShortestOfDuration * duration(); }
  bool has_events() const { return !system_.hazards.empty(); }

  // Some of the system's nodes, with the variables at `y`.
  Terms values_at(const std::vector<NodeId>& nodes, const Terms& y) {
    std::unordered_map<NodeId, NodeId> replaced = fixed_;
    for (std::size_t i = 0; i < start_.size(); ++i) replaced[system_.variables[i]] = y[i].id;
    Terms values;
    values.reserve(nodes.size());
    for (const NodeId id : graph_.import(*system_.graph, nodes, std::move(replaced))) {
      values.emplace_back(graph_, id);
    }
    return values;
  }

  // A held switch may pick a branch that has no value at the step's very end, as `log(t)` has none
  // at 0. There the switch is released.
  Terms rates_at(const std::vector<NodeId>& nodes, const Terms& y) {
    Terms rates = values_at(nodes, y);
    if (switches_.empty()) return rates;
    const auto held = std::exchange(fixed_, without_switches());
    const Terms released = values_at(nodes, y);
    fixed_ = held;
    for (std::size_t i = 0; i < rates.size(); ++i) {
      if (rates[i].id == released[i].id) continue;
      rates[i] = pick(is_not_finite(rates[i]), released[i], rates[i]);
    }
    return rates;
  }

  Program lowered(const Terms& outputs) const { return lower(graph_, nodes_of(outputs)); }

  Term switch_margin() {
    return duration() * std::max(0.01 * system_.relative_tolerance, kShortestOfElapsed);
  }

  Terms running_hazards(const Terms& y) {
    Terms totals = rates_at(system_.hazards, y);
    for (std::size_t i = 1; i < totals.size(); ++i) totals[i] = totals[i - 1] + totals[i];
    return totals;
  }

  // NaN if a hazard is negative or infinite.
  Term legal_total(const Terms& totals, const Terms& y) {
    const Terms hazards = rates_at(system_.hazards, y);
    Term least = hazards[0];
    for (std::size_t i = 1; i < hazards.size(); ++i) least = least_of(least, hazards[i]);
    const Term total = totals.back();
    return only_if((-kHazardSlack <= least) & (total < kInf), greatest_of(total, number(0)));
  }

  // Where an event `happens`, picks one in proportion to its hazard and makes its changes.
  Terms with_event(const Terms& y, const Terms& totals, Term happens) {
    return with_event_at(y, totals, pick(happens, choice_draw() * totals.back(), number(kInf)));
  }

  // The event in whose part of the running totals a point lies; none if it is beyond them.
  Terms with_event_at(const Terms& y, const Terms& totals, Term point) {
    const Terms amounts = values_at(system_.amounts, y);
    Terms after = y;
    for (std::size_t i = 0; i < amounts.size(); ++i) {
      const auto [event, variable] = system_.changes[i];
      Term is_chosen = point < totals[event];
      if (event > 0) is_chosen = is_chosen - (point < totals[event - 1]);
      const bool is_literal = graph_[amounts[i].id].op == Op::constant;
      const Term change = is_chosen.apply(is_literal ? Op::multiply : Op::chain, amounts[i]);
      after[variable] = after[variable] + change;
    }
    return after;
  }

  // The rates of the variables, and then of the hazard that is left.
  Terms field(const Terms& y) {
    Terms rates = rates_at(system_.rates, y);
    if (has_events()) rates.push_back(-legal_total(running_hazards(y), y));
    return rates;
  }

  TrialStep take_step(const Terms& y, Term h, bool is_for_stiff) {
    const VectorField rates = [this](const Terms& at) { return field(at); };
    std::optional<TrialStep> trial;
    if (is_for_stiff) trial = rosenbrock_step(rates, y, h);
    return trial ? *trial : dormand_prince_step(rates, y, h);
  }

  Terms switches_at(Term time) {
    Terms y = start_;
    y[0] = time;
    const auto unheld = std::exchange(fixed_, without_switches());
    Terms values;
    for (const NodeId id : switches_) {
      const Node& node = (*system_.graph)[id];
      if (node.op != Op::modulo) {
        values.push_back(values_at({id}, y)[0]);
        continue;
      }
      const Terms sides = values_at({node.operands[0], node.operands[1]}, y);
      values.push_back((sides[0] / sides[1]).apply(Op::floor));
    }
    fixed_ = unheld;
    return values;
  }

  std::unordered_map<NodeId, NodeId> without_switches() const {
    std::unordered_map<NodeId, NodeId> rest = fixed_;
    for (const NodeId id : switches_) rest.erase(id);
    return rest;
  }

  // No step passes a switch, so the solver sees smooth rates even at the step's ends.
  void hold_switches(Term time) {
    const Terms values = switches_at(time);
    for (std::size_t i = 0; i < switches_.size(); ++i) {
      if ((*system_.graph)[switches_[i]].op != Op::modulo) fixed_[switches_[i]] = values[i].id;
    }
  }

  Term differ(const Terms& a, const Terms& b) {
    Term gap = number(0);
    for (std::size_t i = 0; i < a.size(); ++i) gap = gap + magnitude_of(a[i] - b[i]);
    return pick(gap.apply(Op::is_missing), number(0), 0 < gap);
  }

  // The largest error, in units of its tolerance.
  Term error_ratio(const Terms& y, const TrialStep& trial) {
    const double relative = system_.relative_tolerance;
    Term largest = number(0);
    for (std::size_t i = 1; i < y.size(); ++i) {
      if (trial.error[i].is(0)) continue;
      const double absolute = i < start_.size() ? system_.absolute_tolerance : relative;
      const Term size = greatest_of(magnitude_of(y[i]), magnitude_of(trial.end[i]));
      largest = greatest_of(largest, magnitude_of(trial.error[i]) / (relative * size + absolute));
    }
    return largest;
  }

  Term next_step_size(Term h, Term error, int order) {
    const Term ideal = kStepSafety * (error.apply(Op::log) * (-1.0 / order)).apply(Op::exp);
    const Term factor =
        greatest_of(least_of(ideal, number(kGreatestStepFactor)), number(kLeastStepFactor));
    // A step that was cut short for an event says nothing against the size that was planned.
    const Term planned = memory_[kStepSize];
    return pick((error <= 1) & (h < planned), greatest_of(planned, h * factor), h * factor);
  }

  // A step that ends near its event is finished by Euler's method, whose error is then within the
  // tolerance. One that has gone too far is tried again, shortened by the secant rule.
  Progress with_any_event(Progress progress, Term left_before, Term h, Term is_shortest) {
    const double tolerance = system_.relative_tolerance;
    const Terms rates = field(progress.end);
    const Terms totals = running_hazards(progress.end);
    const Term left = progress.end.back();
    const Term hazard = -rates.back();
    progress.end.pop_back();

    const Term is_near = magnitude_of(left) < std::sqrt(tolerance) * h * hazard;
    const Term rest = pick(is_near, left / hazard, number(0));
    const Term is_past = left <= 0;
    const Term arrives = (is_near & (progress.end[0] + rest <= duration())) |
                         (is_past & ((-tolerance <= left) | is_shortest));
    const Term overshoots = progress.is_accepted & is_past & !arrives;
    const Term happens = progress.is_accepted & arrives;

    const Term extra = pick(happens, rest, number(0));
    for (std::size_t i = 0; i < progress.end.size(); ++i) {
      if (!rates[i].is(0)) progress.end[i] = progress.end[i] + extra * rates[i];
    }
    const Term is_accepted = progress.is_accepted & !overshoots;
    return {with_event(progress.end, totals, happens), is_accepted,
            pick(overshoots, h * left_before / (left_before - left), progress.step_size),
            pick(is_accepted, pick(happens, number(0), left), left_before)};
  }

  Terms next_lane(const Progress& progress, Term is_stiff, Term has_stalled) {
    Terms lane;
    for (std::size_t i = 0; i < start_.size(); ++i) {
      lane.push_back(pick(progress.is_accepted, progress.end[i], start_[i]));
    }
    const Term remaining = duration() - lane[0];
    Term count = number(0);
    Term going = number(kLaneRunning);
    if (!is_stiff.is(0)) {
      const Term change = pick(progress.is_accepted, 2 * is_stiff - 1, number(0));
      count = greatest_of(memory_[kStiffCount] + change, number(0));
      const Term is_slow = kStepsWorthSaving * progress.step_size < remaining;
      going = pick((kStiffSteps <= count) & is_slow, number(kLaneStiff), going);
    }
    const Term status = pick(0 < remaining, going, number(kLaneFinished));
    lane.insert(lane.end(),
                {progress.step_size, count, progress.hazard_left, only_if(!has_stalled, status)});
    return lane;
  }

  const FlowSystem& system_;
  std::vector<NodeId> switches_;
  Graph graph_;
  int columns_ = 0;
  std::unordered_map<NodeId, NodeId> fixed_;  // the system's nodes that are the same at every stage
  Terms start_;
  Terms memory_;
};

}  // namespace

FlowPasses::FlowPasses(FlowSystem system, int states)
    : system_(std::move(system)), held_(find_held(system_)) {
  const bool is_timed = has_timed_hazards(system_);
  std::optional<Program> events;
  if (moves_only_by_events(system_)) {
    PassWriter writer(system_, held_);
    events = is_timed ? writer.thinning_pass() : writer.event_pass();
  }
  counts_events_ = events.has_value();
  pass_ = events ? *events : PassWriter(system_, held_).solver_pass(false);

  Graph graph = *system_.graph;
  const NodeId zero = graph.constant(0);
  std::vector<NodeId> lane = joined(held_, system_.starts);
  // A solver, or a window for thinning, first tries the whole step.
  if (is_timed || !counts_events_) lane.push_back(system_.duration);
  if (!counts_events_) lane = joined(lane, {zero, zero});
  lane.push_back(graph.constant(kLaneRunning));
  enter_ = lower(graph, lane);

  std::unordered_map<NodeId, NodeId> columns;
  int column = states + held();
  for (const NodeId id : system_.variables) columns[id] = graph.add(Op::state, {}, column++);
  leave_ = lower(graph, graph.import(graph, system_.outputs, std::move(columns)));
}

SolverStep FlowPasses::solver_step(bool is_for_stiff) const {
  return PassWriter(system_, held_).solver_step(is_for_stiff);
}

const Program& FlowPasses::stiff_pass() const {
  const std::lock_guard<std::mutex> lock(stiff_mutex_);
  if (stiff_pass_.outputs == 0) stiff_pass_ = PassWriter(system_, held_).solver_pass(true);
  return stiff_pass_;
}

}  // namespace reckon
