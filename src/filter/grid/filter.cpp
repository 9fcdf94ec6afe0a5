#include "filter/grid/filter.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace reckon {
namespace {

constexpr int kMostRefits = 40;

// A grid's own distribution, read on a part of it.
class Unchanged final : public Prediction {
 public:
  explicit Unchanged(const Grid& from) : from_(from) {}
  Box reach(const GridAxes& /*axes*/) override {
    return {from_.ticks[0].edges(), from_.ticks[1].edges()};
  }
  void fill(Grid& grid) override {
    grid.mass = from_.with_ticks(0, grid.ticks[0]).with_ticks(1, grid.ticks[1]).mass;
  }

 private:
  const Grid& from_;
};

// The top of the parabola through a peak and its neighbours, and a margin for its not being one.
double hidden_peak(double before, double peak, double after) {
  const double bend = 2 * peak - before - after;
  if (!(peak >= before && peak >= after && bend > 0 && bend < kInf)) return peak;
  return peak + (before - after) * (before - after) / (8 * bend) + bend / 20;
}

}  // namespace

GridFilter::GridFilter(Model& system, const Schedule& schedule, GridModel& model,
                       const Kernels& kernels, Team& team, Position& position)
    : grid{{}, {}, {1}},
      system_(system),
      schedule_(schedule),
      model_(model),
      kernels_(kernels),
      team_(team),
      position_(position) {}

std::vector<double> GridFilter::score(const Grid& at, Span rows) const {
  std::vector<double> total(at.size());
  const Table in(at.size(), system_.carried);
  const Table out(at.size(), system_.observe->shape().outputs);
  at.write_points(in.view(), model_.states);
  for (int row = rows.first; row < rows.first + rows.count; ++row) {
    if (schedule_.skipped[row]) continue;
    system_.observe->prepare(schedule_.rows[row], {});
    system_.observe->run(0, {0, at.size()}, in.view(), out.view());
    for (int cell = 0; cell < at.size(); ++cell) {
      const bool wrong = is_not_weight(out[0][cell]);
      if (wrong && !at.mass.empty() && at.mass[cell] > 1e-12) {
        position_.row = row;
        system_.observe->fail({0, at.size()}, in.view(), cell);
      }
      total[cell] += out[0][cell];
      if (wrong) total[cell] = -kInf;
    }
  }
  return total;
}

// A likelihood may be far narrower than a cell, so each is searched on a finer grid. Gives the best
// that was seen in each cell, and then the best that may lie hidden there.
std::vector<double> GridFilter::best_in_cells(const Grid& coarse, Span rows) const {
  Grid fine{coarse.axes, coarse.ticks, {}};
  std::array<int, 2> parts{1, 1};
  for (int a = 0; a < model_.states; ++a) {
    const Ticks& own = coarse.ticks[a];
    if (coarse.axes[a].whole || own.count == 1) continue;
    parts[a] = model_.states == 1 ? 5 : 3;
    const double spacing = own.spacing / parts[a];
    fine.ticks[a] = {own.edges().lower + spacing / 2, spacing, own.count * parts[a]};
  }
  const std::vector<double> scores = score(fine, rows);
  std::vector<double> best(2 * static_cast<std::size_t>(coarse.size()), -kInf);
  for (int cell = 0; cell < fine.size(); ++cell) {
    const int i = fine.index(cell, 0);
    const int j = fine.index(cell, 1);
    double hoped = scores[cell];
    for (const auto& [at, count, stride] :
         {std::array{i, fine.ticks[0].count, 1},
          std::array{j, fine.ticks[1].count, fine.ticks[0].count}}) {
      if (at == 0 || at == count - 1) continue;
      hoped =
          std::max(hoped, hidden_peak(scores[cell - stride], scores[cell], scores[cell + stride]));
    }
    const int owner = i / parts[0] + j / parts[1] * coarse.ticks[0].count;
    best[owner] = std::max(best[owner], scores[cell]);
    best[coarse.size() + owner] = std::max(best[coarse.size() + owner], hoped);
  }
  return best;
}

// Widens the box where the posterior reaches its edge, or else narrows it where there is much room.
// Gives whether it changed.
bool GridFilter::refit(const Grid& trial, Span rows, Box& box) const {
  std::vector<double> heights = best_in_cells(trial, rows);
  const int size = trial.size();
  for (int cell = 0; cell < size; ++cell) {
    const double log_mass = std::log(trial.mass[cell]);
    heights[cell] += log_mass;
    heights[size + cell] += log_mass;
  }
  const double top = *std::max_element(heights.begin(), heights.begin() + size);
  if (top == -kInf) return false;
  Box wider = box;
  Box narrower = box;
  bool widens = false;
  bool narrows = false;
  for (int a = 0; a < model_.states; ++a) {
    const Ticks& ticks = trial.ticks[a];
    if (ticks.spacing == 0 || trial.axes[a].angle) continue;
    int first = ticks.count;
    int last = -1;
    for (int cell = 0; cell < size; ++cell) {
      if (heights[size + cell] < top - model_.depth) continue;
      first = std::min(first, trial.index(cell, a));
      last = std::max(last, trial.index(cell, a));
    }
    const Range edges = ticks.edges();
    const Range limits = trial.axes[a].limits();
    const double more =
        trial.axes[a].constant ? 0 : std::max(ticks.count / 3.0, 2.0) * ticks.spacing;
    wider[a] = {edges.lower - (first == 0 && edges.lower > limits.lower ? more : 0),
                edges.upper + (last == ticks.count - 1 && edges.upper < limits.upper ? more : 0)};
    widens = widens || wider[a].lower < edges.lower || wider[a].upper > edges.upper;
    // Past this, neighbouring points would be the same number.
    const bool resolved = ticks.spacing > 1e-11 * std::abs(ticks.first);
    if (last - first + 4 < 0.8 * ticks.count && resolved) {
      narrower[a] = {ticks.at(std::max(first - 2.0, -0.5)),
                     ticks.at(std::min(last + 2.0, ticks.count - 0.5))};
      narrows = true;
    }
  }
  box = widens ? wider : narrower;
  return widens || narrows;
}

double GridFilter::advance(Prediction& prediction, const GridAxes& axes, Span rows) {
  Box box = prediction.reach(axes);
  Grid trial;
  for (int refits = 0;; ++refits, team_.tick()) {
    trial = Grid::over(axes, box, model_.points);
    prediction.fill(trial);
    if (refits == kMostRefits || !refit(trial, rows, box)) break;
  }
  std::vector<double> logs = score(trial, rows);
  for (int cell = 0; cell < trial.size(); ++cell) logs[cell] += std::log(trial.mass[cell]);
  const double top = *std::max_element(logs.begin(), logs.end());
  if (top == -kInf) {
    if (rows.count == 0) throw Breakdown(started ? "step" : "init", "density");
    advance(prediction, axes, {0, 0});
    return -kInf;
  }
  double total = 0;
  for (int cell = 0; cell < trial.size(); ++cell)
    total += trial.mass[cell] = std::exp(logs[cell] - top);
  for (double& mass : trial.mass) mass /= total;
  grid = std::move(trial);
  const bool sees = Interval{{0, 0, rows.first}, {0, rows.count}, false}.first_row(schedule_) >= 0;
  return sees ? top + std::log(total) : 0;
}

double GridFilter::stay(Span rows) {
  GridAxes axes = grid.axes;
  for (GridAxis& axis : axes) axis.constant = true;
  Unchanged unchanged(grid);
  return advance(unchanged, axes, rows);
}

double GridFilter::step() {
  const Extent visit = schedule_.visits[position_.visit];
  const Span rows{position_.row, visit.rows};
  const auto exact = [&](Block block, const double* step_inputs, bool last) {
    const bool first = block == Block::init;
    ExactPrediction prediction(system_.stage(block),
                               first ? *model_.init_density : *model_.step_density, step_inputs,
                               grid, model_.states, kernels_, team_);
    return advance(prediction, first ? model_.start : model_.later, last ? rows : Span{0, 0});
  };
  double loglik = 0;
  if (!started) {
    loglik = exact(Block::init, schedule_.start[0], visit.steps == 0);
  } else if (visit.steps == 0) {
    loglik = stay(rows);
  }
  started = true;
  if (model_.malliavin && visit.steps > 0) {
    MalliavinPrediction prediction(*model_.malliavin, schedule_, position_, visit.steps, grid,
                                   model_.paths, model_.stream.branch(steps_taken), kernels_,
                                   team_);
    loglik = advance(prediction, model_.later, rows);
    position_.step += visit.steps;
  }
  for (int i = 1; i <= visit.steps && !model_.malliavin; ++i, ++position_.step) {
    loglik = exact(Block::step, schedule_.steps[position_.step], i == visit.steps);
  }
  steps_taken += visit.steps;
  position_.row += visit.rows;
  ++position_.visit;
  return loglik;
}

}  // namespace reckon
