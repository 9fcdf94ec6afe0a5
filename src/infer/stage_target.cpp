#include "infer/stage_target.h"

#include <algorithm>
#include <utility>

#include "core/constants.h"

namespace reckon {

PointMap::PointMap(std::unique_ptr<Stage> stage, Team& team)
    : stage_(std::move(stage)), shape_(stage_->shape()), team_(&team), workspaces_(team.size()) {
  ensure(shape_.reads.step_inputs == 0, "a block reads a value that was not supplied");
  stage_->reserve(team.size());
}

void PointMap::make_room(int rows) {
  if (rows <= room_) return;
  room_ = rows;
  for (Workspace& workspace : workspaces_) {
    workspace = {Table(rows, shape_.reads.states), Table(rows, shape_.outputs)};
  }
}

Eigen::MatrixXd PointMap::operator()(const PointSet& points, Stream stream) {
  const int count = point_count(points);
  const int states = shape_.reads.states;
  ensure(states <= points.cols(), "a block reads a value that was not supplied");
  make_room(std::min(count, kBlock));
  stage_->prepare(nullptr, {stream});
  Eigen::MatrixXd results(count, shape_.outputs);
  const auto run_block = [&](int worker, int block) {
    const Span span = block_span(block, count);
    const Columns in = workspaces_[worker].in.view();
    const Columns out = workspaces_[worker].out.view();
    as_points(in, span.count, states) = points.block(span.first, 0, span.count, states);
    stage_->run(worker, span, in, out);
    results.middleRows(span.first, span.count) = as_points(out, span.count, shape_.outputs);
  };
  const int blocks = block_count(count);
  if (blocks > 1 && shape_.thread_safe) {
    team_->each(blocks, run_block);
    return results;
  }
  for (int block = 0; block < blocks; ++block) {
    run_block(0, block);
    team_->tick();
  }
  return results;
}

StageTarget::StageTarget(int size, PointMap density, std::optional<PointMap> prior)
    : size_(size), density_(std::move(density)), prior_(std::move(prior)) {
  ensure(density_.outputs() == 2 && (!prior_ || prior_->outputs() == size),
         "a target's blocks do not match");
}

LogDensities StageTarget::evaluate(const PointSet& points, const std::vector<Stream>& /*streams*/,
                                   int /*times*/) {
  Eigen::MatrixXd logs = density_(points);
  for (Index i = 0; i < logs.rows(); ++i) {
    const bool legal = logs(i, 0) + logs(i, 1) < kInf;
    if (!legal) logs.row(i).setConstant(-kInf);
  }
  return {logs.col(0), logs.col(1)};
}

PointSet StageTarget::draw_prior(int count, Stream stream) {
  if (!prior_) return Target::draw_prior(count, stream);
  return prior_->draw(count, stream);
}

}  // namespace reckon
