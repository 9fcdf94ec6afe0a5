#include "filter/grid/prediction.h"

#include <algorithm>
#include <cmath>

#include "filter/simulator.h"

namespace reckon {
namespace {

constexpr int kScouts = 512;

// Stretches the normal innovations, so that a few draws reach the far tails.
class Stretched final : public NoiseSource {
 public:
  void fill(const Kernels& kernels, Op op, const Call& call) const override {
    kernels.op(op)(call);
    if (op == Op::normal) apply(kernels, Op::multiply, call.out, call.out, call.count, 2.75);
  }
};

void include(Range& range, double x) {
  if (std::isfinite(x)) range = {std::min(range.lower, x), std::max(range.upper, x)};
}

}  // namespace

ExactPrediction::ExactPrediction(Stage& block, Stage& density, const double* step_inputs,
                                 const Grid& from, int states, const Kernels& kernels, Team& team)
    : block_(block),
      density_(density),
      step_inputs_(step_inputs),
      from_(from),
      states_(states),
      kernels_(kernels),
      team_(team) {
  density.reserve(team.size());
  density.prepare(step_inputs, {});
}

Box ExactPrediction::reach(const GridAxes& axes) {
  const Table points(from_.size(), states_);
  from_.write_points(points.view(), states_);
  const int count = std::max(from_.size(), kScouts);
  const Table in(count, states_);
  const Table out(count, block_.shape().outputs);
  const auto heaviest = std::max_element(from_.mass.begin(), from_.mass.end()) - from_.mass.begin();
  for (int i = 0; i < count; ++i) {
    const int cell = i % from_.size();
    for (int a = 0; a < states_; ++a)
      in[a][i] = points[a][from_.mass[cell] > 1e-20 ? cell : heaviest];
  }
  const Stretched stretched;
  block_.prepare(step_inputs_, {{}, &stretched});
  block_.run(0, {0, count}, in.view(), out.view());
  for (int i = 0; i < from_.size(); ++i) {
    for (int a = 0; a < states_; ++a) {
      if (std::isnan(out[a][i]) && from_.mass[i] > 1e-12) block_.fail({0, count}, in.view(), i);
    }
  }
  Box box{Range{0, 0}, Range{0, 0}};
  for (int a = 0; a < states_; ++a) {
    box[a] = {kInf, -kInf};
    for (int i = 0; i < count; ++i) include(box[a], axes[a].scale().unconstrain(out[a][i]));
    if (axes[a].angle) box[a] = axes[a].limits();
    if (axes[a].constant) box[a] = from_.ticks[a].edges();
  }
  return box;
}

void ExactPrediction::fill(Grid& grid) {
  Grid from = from_;
  std::array<int, 2> sources{from.ticks[0].count, from.ticks[1].count};
  for (int a = 0; a < states_; ++a) {
    if (!grid.axes[a].constant) continue;
    from = from.with_ticks(a, grid.ticks[a]);
    sources[a] = 1;
  }
  const Table table(grid.size(), 2 * states_ + 3);
  grid.write_points(table.view(), states_);
  grid.write_points(table.view().after(states_), states_);
  const Table origins(from.size(), states_);
  from.write_points(origins.view(), states_);
  const bool shared = !grid.axes[0].constant && !grid.axes[1].constant;
  team_.each(block_count(grid.size()), [&](int worker, int block) {
    const Span span = block_span(block, grid.size());
    const Columns in = table.view().from(span.first);
    double* term = in[2 * states_];
    double* masses = in[2 * states_ + 1];
    double* total = in[2 * states_ + 2];
    for (int source = 0; source < sources[0] * sources[1]; ++source) {
      // Along a constant's axis, each cell draws only on the one that it was before.
      const auto origin = [&](int cell) {
        const int i = grid.axes[0].constant ? grid.index(cell, 0) : source % sources[0];
        const int j = grid.axes[1].constant ? grid.index(cell, 1) : source / sources[0];
        return i + j * from.ticks[0].count;
      };
      if (shared && from.mass[source] < 1e-20) continue;
      for (int a = 0; a < states_; ++a) {
        if (!grid.axes[a].constant) std::fill_n(in[a], span.count, origins[a][origin(span.first)]);
      }
      density_.run(worker, span, in, {term, 0});
      apply(kernels_, Op::exp, term, term, span.count);
      if (shared) {
        apply(kernels_, Op::multiply, term, term, span.count, from.mass[source]);
      } else {
        for (int i = 0; i < span.count; ++i) masses[i] = from.mass[origin(span.first + i)];
        apply(kernels_, Op::chain, term, term, masses, span.count);
      }
      apply(kernels_, Op::add, total, total, term, span.count);
    }
  });
  for (int cell = 0; cell < grid.size(); ++cell) {
    double& mass = grid.mass[cell] = table[2 * states_ + 2][cell];
    for (int a = 0; a < states_; ++a) {
      if (!grid.axes[a].constant) mass *= grid.width(a, grid.index(cell, a));
    }
    if (!std::isfinite(mass)) throw Breakdown("step", "density");
  }
}

MalliavinPrediction::MalliavinPrediction(Model& model, const Schedule& schedule, Position from,
                                         int steps, const Grid& grid, int paths, Stream stream,
                                         Team& team) {
  Cloud cloud = Cloud::unstarted(grid.size() * paths, model.columns, false, model.kernels());
  cloud.restart(true);
  for (int cell = 0; cell < grid.size(); ++cell) {
    std::fill_n(cloud.particles[0] + cell * paths, paths, grid.value(0, cell));
  }
  Simulator simulator(model, schedule, cloud, from, team, /*allow_nan=*/true);
  simulator.reseed(stream);
  simulator.take_steps(steps);
  for (int i = 0; i < cloud.size(); ++i) {
    const WeightedPath path{cloud.particles[0][i], cloud.particles[model.carried - 1][i],
                            grid.mass[i / paths] / paths};
    if (path.share == 0) continue;
    if (!std::isfinite(path.x + path.malliavin)) throw Breakdown("step", "weight");
    paths_.push_back(path);
  }
}

Box MalliavinPrediction::reach(const GridAxes& axes) {
  Box box{Range{kInf, -kInf}, Range{0, 0}};
  for (const WeightedPath& path : paths_) include(box[0], axes[0].scale().unconstrain(path.x));
  return box;
}

void MalliavinPrediction::fill(Grid& grid) {
  std::vector<double> at(grid.size());
  for (int cell = 0; cell < grid.size(); ++cell) at[cell] = grid.value(0, cell);
  const std::vector<DensityEstimate> estimates = malliavin_density(paths_, at);
  for (int cell = 0; cell < grid.size(); ++cell) {
    grid.mass[cell] = std::max(estimates[cell].density, 0.0) * grid.width(0, cell);
  }
}

}  // namespace reckon
