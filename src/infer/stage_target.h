// Targets whose densities are a block of the model language, or an R function.
#ifndef RECKON_INFER_STAGE_TARGET_H
#define RECKON_INFER_STAGE_TARGET_H

#include <memory>
#include <optional>
#include <vector>

#include "core/team.h"
#include "graph/stage.h"
#include "infer/target.h"

namespace reckon {

// A stage as a function of many points, which are its states.
class PointMap {
 public:
  // The team must outlive it.
  PointMap(std::unique_ptr<Stage> stage, Team& team);

  int outputs() const { return shape_.outputs; }
  bool thread_safe() const { return shape_.thread_safe; }

  // A row of outputs for each point. The stream serves any draws that the stage makes.
  Eigen::MatrixXd operator()(const PointSet& points, Stream stream = {});
  // For a stage that reads no states.
  PointSet draw(int count, Stream stream) { return (*this)(PointSet(count, 0), stream); }

 private:
  struct Workspace {
    Table in;
    Table out;
  };

  void make_room(int rows);

  std::unique_ptr<Stage> stage_;
  StageShape shape_;
  Team* team_;
  std::vector<Workspace> workspaces_;  // one for each thread
  int room_ = 0;
};

class StageTarget final : public Target {
 public:
  // `density` gives the log prior and the log-likelihood, and `prior` draws points.
  StageTarget(int size, PointMap density, std::optional<PointMap> prior);

  int size() const override { return size_; }
  // A point where either is not a number, or is +Inf, counts as impossible.
  LogDensities evaluate(const PointSet& points, const std::vector<Stream>& streams,
                        int times) override;
  bool can_draw() const override { return prior_.has_value(); }
  PointSet draw_prior(int count, Stream stream) override;

 private:
  int size_;
  PointMap density_;
  std::optional<PointMap> prior_;
};

// For a target that has no noise and one time.
inline LogDensities evaluate_exactly(Target& target, const PointSet& points) {
  return target.evaluate(points, {}, 1);
}

}  // namespace reckon

#endif
