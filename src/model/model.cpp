#include "model/model.h"

#include <algorithm>
#include <numeric>

#include "core/errors.h"

namespace reckon {

void check_stage(const Stage& stage, int states, int step_inputs, int outputs) {
  const StageShape shape = stage.shape();
  ensure(shape.reads.states <= states, "a block reads a state that does not exist");
  ensure(shape.reads.step_inputs <= step_inputs,
         "a block reads a time or input that was not supplied");
  ensure(shape.outputs == outputs, "a block gives the wrong number of values");
}

void Model::check(const Schedule& schedule) const {
  ensure(carried > 0 && carried <= columns, "the number of states is out of range");
  ensure(schedule.start.count == 1, "the start needs one record");
  check_stage(*init, 0, schedule.start.width, carried);
  check_stage(*step, carried, schedule.steps.width, carried);
  check_stage(*observe, carried, schedule.rows.width,
              static_cast<int>(written.size()) + static_cast<int>(scores));
  for (const int column : written) ensure(column >= 0 && column < columns, "no such column");
  std::int64_t steps = 0;
  std::int64_t rows = 0;
  for (const Extent& visit : schedule.visits) {
    ensure(visit.steps >= 0 && visit.rows >= 0, "a number of steps or rows is negative");
    steps += visit.steps;
    rows += visit.rows;
  }
  ensure(steps == schedule.steps.count && rows == schedule.rows.count &&
             rows == static_cast<std::int64_t>(schedule.skipped.size()),
         "the schedule's steps and rows do not add up");
}

CompiledStage& Model::compiled(Block block) const {
  auto* found = dynamic_cast<CompiledStage*>(&stage(block));
  if (found == nullptr) throw Malformed("this method needs a block in the model language");
  return *found;
}

std::vector<int> Model::targets(Block block) const {
  if (block == Block::observe) return written;
  std::vector<int> all(carried);
  std::iota(all.begin(), all.end(), 0);
  return all;
}

StageShape Model::shape() const {
  StageShape all{{}, 0, 0, true, false};
  for (const Stage* stage : {init.get(), step.get(), observe.get()}) {
    const StageShape one = stage->shape();
    all.outputs = std::max(all.outputs, one.outputs);
    all.cost += one.cost;
    all.thread_safe &= one.thread_safe;
    all.whole_cloud |= one.whole_cloud;
  }
  return all;
}

}  // namespace reckon
