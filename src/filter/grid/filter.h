// Filtering by quadrature, on a grid that is laid anew over each posterior.
#ifndef RECKON_FILTER_GRID_FILTER_H
#define RECKON_FILTER_GRID_FILTER_H

#include <memory>
#include <optional>
#include <vector>

#include "filter/filter.h"
#include "filter/grid/prediction.h"

namespace reckon {

struct GridMethod {
  int states;
  GridAxes start;  // the axes after `init`,
  GridAxes later;  // and after any step
  SharedCode init_density;
  SharedCode step_density;
  std::optional<ModelCode> malliavin;  // in place of the step's density,
  int paths;                           // with this many paths from each point
  double log_mass_range;  // cells whose log mass is this far below the largest are dropped
  Estimands estimands;
};

struct GridState : FilterState {
  Grid grid;
  std::int64_t steps_taken = 0;
};

// Where a time's rows are impossible, the grid is the prediction.
class GridFilter final : public Filter {
 public:
  // `points` lie along each axis.
  GridFilter(ModelCode code, const Schedule& layout, GridMethod method, int points, Team& team);

  void set_parameters(const double* parameters) override;
  void restore(const FilterState& state) override;
  std::unique_ptr<FilterState> state() const override;

 private:
  void reset() override;
  Outcome advance(Extent extent) override;
  double take_block(Block block, const double* step_inputs, Span rows);
  double take_steps(int steps, Span rows);
  void summarise() const;

  std::vector<double> score(const Grid& at, Span rows);
  std::vector<double> best_in_cells(const Grid& coarse, Span rows);
  bool refit(const Grid& trial, Span rows, Box& box);
  double update(Prediction& prediction, const GridAxes& axes, Span rows);
  double stay(Span rows);

  GridMethod method_;
  int points_;
  Team& team_;
  Stage& init_density_;
  Stage* step_density_;
  std::optional<Model> malliavin_;

  Grid grid_;
  bool started_ = false;
  std::int64_t steps_taken_ = 0;
};

FilterMaker grid_filter_maker(const ModelCode& code, const GridMethod& method, int points);

}  // namespace reckon

#endif
