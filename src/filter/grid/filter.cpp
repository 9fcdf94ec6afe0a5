#include "filter/grid/filter.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace reckon {
namespace {

constexpr int kMostRefits = 40;
constexpr Span kNoRows{0, 0};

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
  const double curvature = 2 * peak - before - after;
  if (!(peak >= before && peak >= after && curvature > 0 && curvature < kInf)) return peak;
  return peak + (before - after) * (before - after) / (8 * curvature) + curvature / 20;
}

}  // namespace

GridFilter::GridFilter(ModelCode code, const Schedule& layout, GridMethod method, int points,
                       Team& team)
    : Filter(std::move(code), layout),
      method_(std::move(method)),
      points_(points),
      team_(team),
      init_density_(model_.load(method_.init_density)),
      step_density_(model_.load_any(method_.step_density)) {
  check_shape(init_density_.shape(), 2 * method_.states, layout.start.width, 1);
  if (step_density_ != nullptr) {
    check_shape(step_density_->shape(), 2 * method_.states, layout.steps.width, 1);
  }
  if (method_.malliavin) {
    method_.malliavin->check(layout);
    malliavin_.emplace(*method_.malliavin);
  }
}

void GridFilter::set_parameters(const double* parameters) {
  model_.set_parameters(parameters);
  if (malliavin_) malliavin_->set_parameters(parameters);
}

void GridFilter::reset() {
  grid_ = {{}, {}, {1}};
  started_ = false;
  steps_taken_ = 0;
}

void GridFilter::restore(const FilterState& state) {
  const auto& saved = state.as<GridState>();
  grid_ = saved.grid;
  started_ = true;
  steps_taken_ = saved.steps_taken;
}

std::unique_ptr<FilterState> GridFilter::state() const {
  auto state = std::make_unique<GridState>();
  state->grid = grid_;
  state->steps_taken = steps_taken_;
  return state;
}

std::vector<double> GridFilter::score(const Grid& at, Span rows) {
  std::vector<double> total(at.size());
  const Table in(at.size(), model_.carried);
  const Table out(at.size(), model_.stage(Block::observe).shape().outputs);
  at.write_points(in.view(), method_.states);
  for (int row = rows.first; row < rows.first + rows.count; ++row) {
    if (schedule_.skips(row)) continue;
    model_.stage(Block::observe).prepare(schedule_.rows[row], {});
    model_.stage(Block::observe).run(0, {0, at.size()}, in.view(), out.view());
    for (int cell = 0; cell < at.size(); ++cell) {
      const bool wrong = is_not_weight(out[0][cell]);
      if (wrong && !at.mass.empty() && at.mass[cell] > 1e-12) {
        position_.row = row;
        model_.stage(Block::observe).fail({0, at.size()}, in.view(), cell);
      }
      total[cell] += out[0][cell];
      if (wrong) total[cell] = -kInf;
    }
  }
  return total;
}

// A likelihood may be far narrower than a cell, so each is searched on a finer grid. Gives the best
// that was seen in each cell, and then the best that may lie hidden there.
std::vector<double> GridFilter::best_in_cells(const Grid& coarse, Span rows) {
  Grid fine{coarse.axes, coarse.ticks, {}};
  std::array<int, 2> parts{1, 1};
  for (int a = 0; a < method_.states; ++a) {
    const Ticks& own = coarse.ticks[a];
    if (coarse.axes[a].whole || own.count == 1) continue;
    parts[a] = method_.states == 1 ? 5 : 3;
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
bool GridFilter::refit(const Grid& trial, Span rows, Box& box) {
  std::vector<double> log_masses = best_in_cells(trial, rows);
  const int size = trial.size();
  for (int cell = 0; cell < size; ++cell) {
    const double log_mass = std::log(trial.mass[cell]);
    log_masses[cell] += log_mass;
    log_masses[size + cell] += log_mass;
  }
  const double top = *std::max_element(log_masses.begin(), log_masses.begin() + size);
  if (top == -kInf) return false;
  Box wider = box;
  Box narrower = box;
  bool widens = false;
  bool narrows = false;
  for (int a = 0; a < method_.states; ++a) {
    const Ticks& ticks = trial.ticks[a];
    if (ticks.spacing == 0 || trial.axes[a].angle) continue;
    int first = ticks.count;
    int last = -1;
    for (int cell = 0; cell < size; ++cell) {
      if (log_masses[size + cell] < top - method_.log_mass_range) continue;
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

double GridFilter::update(Prediction& prediction, const GridAxes& axes, Span rows) {
  Box box = prediction.reach(axes);
  Grid trial;
  for (int refits = 0;; ++refits, team_.tick()) {
    trial = Grid::over(axes, box, points_);
    prediction.fill(trial);
    if (refits == kMostRefits || !refit(trial, rows, box)) break;
  }
  std::vector<double> logs = score(trial, rows);
  for (int cell = 0; cell < trial.size(); ++cell) logs[cell] += std::log(trial.mass[cell]);
  const double top = *std::max_element(logs.begin(), logs.end());
  if (top == -kInf) {
    if (rows.count == 0) throw Breakdown(started_ ? "step" : "init", "density");
    update(prediction, axes, kNoRows);
    return -kInf;
  }
  double total = 0;
  for (int cell = 0; cell < trial.size(); ++cell)
    total += trial.mass[cell] = std::exp(logs[cell] - top);
  for (double& mass : trial.mass) mass /= total;
  grid_ = std::move(trial);
  const bool sees = Interval{{0, 0, rows.first}, {0, rows.count}, false}.first_row(schedule_) >= 0;
  return sees ? top + std::log(total) : 0;
}

double GridFilter::stay(Span rows) {
  GridAxes axes = grid_.axes;
  for (GridAxis& axis : axes) axis.constant = true;
  Unchanged unchanged(grid_);
  return update(unchanged, axes, rows);
}

double GridFilter::take_block(Block block, const double* step_inputs, Span rows) {
  const bool starts = block == Block::init;
  Stage& density = starts ? init_density_ : *step_density_;
  ExactPrediction prediction(model_.stage(block), density, step_inputs, grid_, method_.states,
                             model_.kernels(), team_);
  return update(prediction, starts ? method_.start : method_.later, rows);
}

// The rows are taken in with the last step, so that the grid is laid over their posterior.
double GridFilter::take_steps(int steps, Span rows) {
  if (malliavin_) {
    MalliavinPrediction prediction(*malliavin_, schedule_, position_, steps, grid_, method_.paths,
                                   stream_.branch(steps_taken_), team_);
    const double loglik = update(prediction, method_.later, rows);
    position_.step += steps;
    return loglik;
  }
  double loglik = 0;
  for (int i = 1; i <= steps; ++i) {
    loglik = take_block(Block::step, schedule_.steps[position_.step], i == steps ? rows : kNoRows);
    ++position_.step;
  }
  return loglik;
}

Outcome GridFilter::advance(Extent extent) {
  const Span rows{position_.row, extent.rows};
  double loglik = 0;
  if (!started_) {
    loglik = take_block(Block::init, schedule_.start[0], extent.steps == 0 ? rows : kNoRows);
  } else if (extent.steps == 0) {
    loglik = stay(rows);
  }
  started_ = true;
  if (extent.steps > 0) loglik = take_steps(extent.steps, rows);
  steps_taken_ += extent.steps;
  position_.row += extent.rows;
  if (result_ != nullptr) {
    if (loglik == -kInf) result_->impossible_rows.push_back(rows.first);
    summarise();
  }
  return {kNaN, loglik, false};
}

void GridFilter::summarise() const {
  const Estimands& estimands = method_.estimands;
  if (estimands.variables.empty()) return;
  const int cells = grid_.size();
  const Table points(cells, method_.states + 1);
  grid_.write_points(points.view(), method_.states);
  double* log_masses = points[method_.states];
  for (int cell = 0; cell < cells; ++cell) log_masses[cell] = std::log(grid_.mass[cell]);

  const Weights weights(cells, log_masses, model_.kernels());
  Team alone(1, [] {});
  Summariser summariser(cells, estimands.level, model_.kernels(), alone);
  const Genealogy unsampled;
  summariser.begin(weights, unsampled);
  const Triple probabilities{(1 - estimands.level) / 2, 0.5, (1 + estimands.level) / 2};
  for (const Variable& variable : estimands.variables) {
    Summary summary = summariser.summarise(points.view(), variable);
    // The grid's own quantiles do not jump from one cell to the next.
    if (variable.level == 0 && !variable.angle) {
      for (int i = 0; i < 3; ++i) {
        summary.quantiles[i] = grid_.quantile(variable.column, probabilities[i]);
      }
    }
    write_summary(summary, extend(result_->summaries, kSummaryFields));
  }
}

FilterMaker grid_filter_maker(const ModelCode& code, const GridMethod& method, int points) {
  FilterMaker maker;
  maker.make = [code, method](const Schedule& layout, int size, Team& team) {
    return std::make_unique<GridFilter>(code, layout, method, size, team);
  };
  maker.size = points;
  const double sources = method.malliavin ? method.paths : std::pow(points, 2 * method.states - 1);
  maker.cost = sources * code.shape().cost;
  maker.thread_safe = code.shape().thread_safe;
  if (method.states == 2) maker.inner_threads = [](int allowed, int /*size*/) { return allowed; };
  return maker;
}

}  // namespace reckon
