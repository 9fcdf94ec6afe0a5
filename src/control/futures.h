// A fixed set of possible futures, on which any plan of inputs can be tried.
#ifndef RECKON_CONTROL_FUTURES_H
#define RECKON_CONTROL_FUTURES_H

#include <utility>
#include <vector>

#include "control/timetable.h"
#include "core/sobol.h"
#include "filter/particle/replay.h"

namespace reckon {

class Futures {
 public:
  // Of chosen futures, one in this many supplies a possible next row.
  static constexpr int kScenarioGap = 8;

  // The model draws its observed variables into its last columns. `loss` reads all its columns.
  Futures(const Setting& setting, Timetable& timetable, Stage& loss);

  int size() const { return setting_.size; }
  // Each sets the futures, for some visits from the first of them. They are evenest in one column.
  void draw(Cloud& cloud, int first_visit, int visits, int key, Stream stream);
  // Takes a sample of other futures after their last run.
  void choose(const Futures& others, int column, int visits);

  // Gives each future's total loss over the first few visits of a plan, which has their inputs in
  // turn. With `mirrored`, the innovations after the first visit change sign.
  const double* run(const double* plan, int visits, bool mirrored = false);
  // The mean of those; infinite if the plan makes the model illegal.
  double mean_loss(const double* plan, int visits);
  // After a run: the columns before the first row was seen, and after it.
  Columns unseen() const { return unseen_.view(); }
  Columns seen() const { return seen_.view(); }

 private:
  int width(int visits) const;
  std::vector<std::pair<double, int>> sorted_by(int column) const;
  void reserve();
  void fill_innovations(int first_column, int group);

  Setting setting_;
  Timetable& timetable_;
  Stage& loss_;
  Replay replay_;
  std::vector<SobolAxis> axes_;
  int first_ = 0;
  int visits_ = 0;
  Stream stream_;
  int capacity_ = -1;
  Table parents_;
  Table innovations_;
  Table mirrored_;
  Table unseen_;
  Table seen_;
  Table losses_;
};

}  // namespace reckon

#endif
