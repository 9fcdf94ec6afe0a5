#include "model/model.h"

#include <algorithm>
#include <numeric>

#include "core/errors.h"
#include "model/particle_parameters.h"

namespace reckon {

namespace {

void check_extents(const Schedule& schedule) {
  std::int64_t steps = 0;
  std::int64_t rows = 0;
  for (int time = 0; time < schedule.times; ++time) {
    const Extent extent = schedule.extent(time);
    ensure(extent.steps >= 0 && extent.rows >= 0, "a number of steps or rows is negative");
    steps += extent.steps;
    rows += extent.rows;
  }
  ensure(steps == schedule.steps.count && rows == schedule.rows.count,
         "the schedule's steps and rows do not add up");
}

}  // namespace

void check_shape(const StageShape& shape, int states, int step_inputs, int outputs) {
  ensure(shape.reads.states <= states, "a block reads a state that does not exist");
  ensure(shape.reads.step_inputs <= step_inputs,
         "a block reads a time or input that was not supplied");
  ensure(shape.outputs == outputs, "a block gives the wrong number of values");
}

std::vector<int> ModelLayout::targets(Block block) const {
  if (block == Block::observe) return written;
  std::vector<int> all(carried);
  std::iota(all.begin(), all.end(), 0);
  return all;
}

void ModelCode::check(const Schedule& schedule) const {
  ensure(carried > 0 && carried <= columns, "the number of states is out of range");
  ensure(static_cast<int>(angles.size()) == columns, "the angles do not match the columns");
  for (const int column : written) ensure(column >= 0 && column < columns, "no such column");
  ensure(schedule.start.count == 1, "the start needs one record");
  const int observe_outputs = static_cast<int>(written.size()) + (scores ? 1 : 0);
  check_shape(init->shape(), 0, schedule.start.width, carried);
  check_shape(step->shape(), carried, schedule.steps.width, carried);
  check_shape(observe->shape(), carried, schedule.rows.width, observe_outputs);
  check_extents(schedule);
}

StageShape ModelCode::shape() const {
  StageShape all{{}, 0, 0, true, false};
  for (const StageCode* code : {init.get(), step.get(), observe.get()}) {
    const StageShape one = code->shape();
    all.outputs = std::max(all.outputs, one.outputs);
    all.cost += one.cost;
    all.thread_safe &= one.thread_safe;
    all.whole_cloud |= one.whole_cloud;
  }
  return all;
}

const SharedCode& ModelCode::block(Block block) const {
  if (block == Block::init) return init;
  return block == Block::step ? step : observe;
}

const CompiledCode& ModelCode::compiled(Block which) const {
  const auto* found = dynamic_cast<const CompiledCode*>(block(which).get());
  if (found == nullptr) throw Malformed("this method needs a block in the model language");
  return *found;
}

Model::Model(ModelCode code) : ModelLayout(code), code_(std::move(code)), shape_(code_.shape()) {
  for (const Block block : {Block::init, Block::step, Block::observe}) add(code_.block(block));
}

Stage& Model::add(const SharedCode& code) {
  const ParticleParameters* own = code_.by_particle;
  stages_.push_back({code, own != nullptr ? own->load(*code, code_.parameters, kernels())
                                          : code->load(code_.parameters, kernels())});
  return *stages_.back().stage;
}

Stage& Model::load(const SharedCode& code) {
  for (const Loaded& loaded : stages_) {
    if (loaded.code == code) return *loaded.stage;
  }
  return add(code);
}

void Model::set_parameters(const double* parameters) {
  std::copy_n(parameters, code_.parameters.size(), code_.parameters.begin());
  for (const Loaded& loaded : stages_) loaded.stage->set_parameters(parameters);
}

}  // namespace reckon
