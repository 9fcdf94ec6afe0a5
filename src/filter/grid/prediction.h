// The ways to carry a grid's distribution forward, to a density that can be read on any other grid.
#ifndef RECKON_FILTER_GRID_PREDICTION_H
#define RECKON_FILTER_GRID_PREDICTION_H

#include <vector>

#include "core/team.h"
#include "filter/grid/density.h"
#include "filter/grid/grid.h"
#include "model/model.h"

namespace reckon {

class Prediction {
 public:
  virtual ~Prediction() = default;
  // A first guess at where the distribution lies.
  virtual Box reach(const GridAxes& axes) = 0;
  // Sets the grid's masses.
  virtual void fill(Grid& grid) = 0;
};

// Sums a block's density over the points of a grid. The density reads the states before the block
// and then those after it.
class ExactPrediction final : public Prediction {
 public:
  // For `init`, `from` is one point.
  ExactPrediction(Stage& block, Stage& density, const double* step_inputs, const Grid& from,
                  int states, const Kernels& kernels, Team& team);

  Box reach(const GridAxes& axes) override;
  void fill(Grid& grid) override;

 private:
  Stage& block_;
  Stage& density_;
  const double* step_inputs_;
  const Grid& from_;
  int states_;
  const Kernels& kernels_;
  Team& team_;
};

// Follows paths from each point of a grid through some steps. The model's columns are the state,
// then three that accumulate its Malliavin weight, and then that weight.
class MalliavinPrediction final : public Prediction {
 public:
  MalliavinPrediction(Model& model, const Schedule& schedule, Position from, int steps,
                      const Grid& grid, int paths, Stream stream, Team& team);

  Box reach(const GridAxes& axes) override;
  void fill(Grid& grid) override;

 private:
  std::vector<WeightedPath> paths_;
};

}  // namespace reckon

#endif
