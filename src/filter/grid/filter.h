// Filtering by quadrature, on a grid that is laid anew over each posterior.
#ifndef RECKON_FILTER_GRID_FILTER_H
#define RECKON_FILTER_GRID_FILTER_H

#include <optional>

#include "filter/grid/prediction.h"
#include "filter/particle/parts.h"

namespace reckon {

struct GridModel {
  int states;
  GridAxes start;  // the axes after `init`,
  GridAxes later;  // and after any step
  std::unique_ptr<Stage> init_density;
  std::unique_ptr<Stage> step_density;
  std::optional<Model> malliavin;  // in place of the step's density
  int paths;
  int points;
  double depth;  // cells whose log mass is this far below the largest are dropped
  Stream stream;
};

class GridFilter {
 public:
  // All the arguments must outlive the filter.
  GridFilter(Model& system, const Schedule& schedule, GridModel& model, const Kernels& kernels,
             Team& team, Position& position);

  // Takes the grid to the next time, and gives the log density of that time's rows. If that is -Inf
  // the grid is the prediction.
  double step();

  Grid grid;
  bool started = false;
  std::int64_t steps_taken = 0;

 private:
  std::vector<double> score(const Grid& at, Span rows) const;
  std::vector<double> best_in_cells(const Grid& coarse, Span rows) const;
  bool refit(const Grid& trial, Span rows, Box& box) const;
  double advance(Prediction& prediction, const GridAxes& axes, Span rows);
  double stay(Span rows);

  Model& system_;
  const Schedule& schedule_;
  GridModel& model_;
  const Kernels& kernels_;
  Team& team_;
  Position& position_;
};

}  // namespace reckon

#endif
