#include "control/finite_plant.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "control/reading_cells.h"
#include "control/row_simulator.h"

namespace reckon {
namespace {

constexpr int kMostFiniteStates = 128;
// Sobol points, so a probability that rests on one draw is right to about 1 in this many.
constexpr int kDrawsPerState = 2048;
constexpr int kReadingSplits = 4;

// All the draws of one action, from each state in turn.
struct ActionDraws {
  std::vector<int> arrivals;
  std::vector<std::vector<double>> readings;  // by observed variable
  std::vector<double> losses;                 // the mean for each state
  std::vector<double> terminal_losses;
};

// An action that is illegal in some state is never worth taking there.
double mean_cost(const double* costs) {
  constexpr double kProhibitive = 1e100;
  const double mean = std::accumulate(costs, costs + kDrawsPerState, 0.0) / kDrawsPerState;
  return mean < kProhibitive ? mean : kProhibitive;
}

std::vector<FinitePlant::Branch> branches_of(const ActionDraws& draws, int states) {
  const auto count = static_cast<int>(draws.arrivals.size());
  const auto observed = static_cast<int>(draws.readings.size());
  const Table readings(count, observed);
  for (int j = 0; j < observed; ++j) std::copy_n(draws.readings[j].data(), count, readings[j]);
  Members all(count);
  std::iota(all.begin(), all.end(), 0);
  // Each state may need a cell of its own, if the readings are precise.
  const int splits = std::max(kReadingSplits, 1 + static_cast<int>(std::ceil(std::log2(states))));

  std::vector<FinitePlant::Branch> branches;
  for (const Members& cell : reading_cells(readings.view(), observed, all, splits)) {
    std::map<std::pair<int, int>, int> counts;
    for (const int draw : cell) ++counts[{draw / kDrawsPerState, draws.arrivals[draw]}];
    FinitePlant::Branch& branch = branches.emplace_back();
    for (const auto& [ends, times] : counts) {
      branch.push_back({ends.first, ends.second, 1.0 * times / kDrawsPerState});
    }
  }
  return branches;
}

}  // namespace

StateIndex::StateIndex(std::vector<int> columns, const Matrix& values)
    : columns_(std::move(columns)) {
  for (Index state = 0; state < values.rows(); ++state) {
    const double* first = values.data() + state * values.cols();
    values_.emplace_back(first, first + values.cols());
    numbers_[values_.back()] = static_cast<int>(state);
  }
}

// NaN has no order, so it is kept as infinity.
const std::vector<double>& StateIndex::key_of(Columns particles, int particle) const {
  key_.clear();
  for (const int column : columns_) {
    const double value = particles[column][particle];
    key_.push_back(std::isnan(value) ? kInf : value);
  }
  return key_;
}

int StateIndex::find(Columns particles, int particle) const {
  const auto found = numbers_.find(key_of(particles, particle));
  return found == numbers_.end() ? -1 : found->second;
}

int StateIndex::add(Columns particles, int particle) {
  const auto [entry, is_new] = numbers_.try_emplace(key_of(particles, particle), size());
  if (is_new) values_.push_back(entry->first);
  return entry->second;
}

void StateIndex::fill(int state, Columns particles, int count) const {
  for (std::size_t j = 0; j < columns_.size(); ++j) {
    std::fill_n(particles[columns_[j]], count, values_[state][j]);
  }
}

Matrix StateIndex::values() const {
  Matrix result(size(), columns_.size());
  for (int state = 0; state < size(); ++state) {
    std::copy(values_[state].begin(), values_[state].end(), result.data() + state * result.cols());
  }
  return result;
}

Vector StateIndex::belief(Cloud& cloud) const {
  Vector probabilities = Vector::Zero(size());
  for (int particle = 0; particle < cloud.size(); ++particle) {
    const int state = find(cloud.particles.view(), particle);
    if (state >= 0) probabilities[state] += cloud.weights.normalised(particle);
  }
  return probabilities;
}

std::optional<FinitePlant> tabulate_plant(const ControlProblem& problem, const Matrix& actions,
                                          const std::vector<int>& columns, Cloud& cloud, int time,
                                          Stream stream) {
  FinitePlant plant{StateIndex(columns)};
  StateIndex& states = plant.states;
  for (int i = 0; i < cloud.size() && states.size() <= kMostFiniteStates; ++i) {
    states.add(cloud.particles.view(), i);
  }
  RowSimulator simulator(problem, kDrawsPerState);
  const Table noise(kDrawsPerState, simulator.noises(time));
  simulator.fill_noise(noise.view(), simulator.noises(time), 1, stream.branch("noise"));
  const Table start(kDrawsPerState, problem.setting.model.carried);
  const int observed = problem.schedule.observed();

  std::vector<ActionDraws> by_action(actions.rows());
  for (int state = 0; state < states.size(); ++state) {
    states.fill(state, start.view(), kDrawsPerState);
    for (Index action = 0; action < actions.rows(); ++action) {
      if (states.size() > kMostFiniteStates) return std::nullopt;
      problem.setting.team.tick();
      simulator.start(start.view());
      simulator.advance(time, &actions(action, 0), noise.view(), stream.branch("samplers"));
      ActionDraws& draws = by_action[action];
      for (int i = 0; i < kDrawsPerState; ++i)
        draws.arrivals.push_back(states.add(simulator.particles(), i));
      draws.readings.resize(observed);
      for (int j = 0; j < observed; ++j) {
        const double* readings = simulator.readings()[j];
        draws.readings[j].insert(draws.readings[j].end(), readings, readings + kDrawsPerState);
      }
      draws.losses.push_back(mean_cost(simulator.costs()[kLoss]));
      draws.terminal_losses.push_back(mean_cost(simulator.costs()[kTerminalLoss]));
    }
  }

  plant.losses.resize(actions.rows(), states.size());
  plant.terminal_losses.resize(actions.rows(), states.size());
  for (Index action = 0; action < actions.rows(); ++action) {
    const ActionDraws& draws = by_action[action];
    plant.branches.push_back(branches_of(draws, states.size()));
    std::copy(draws.losses.begin(), draws.losses.end(), &plant.losses(action, 0));
    std::copy(draws.terminal_losses.begin(), draws.terminal_losses.end(),
              &plant.terminal_losses(action, 0));
  }
  return plant;
}

}  // namespace reckon
