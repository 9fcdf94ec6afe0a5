#include "control/nominal.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>

#include "graph/calculus.h"
#include "graph/reverse.h"

namespace reckon {
namespace {

// What a whole turn of an angle may change by rounding, relative to the value.
constexpr double kTurnRounding = 1e-9;

const CompiledCode& as_compiled(const SharedCode& code) {
  const auto* compiled = dynamic_cast<const CompiledCode*>(code.get());
  ensure(compiled != nullptr, "a nominal plant needs graphs");
  return *compiled;
}

// The outputs' rates of change, when the first `width` columns change at those in the next `width`.
Nodes directional_derivative(Graph& graph, const Nodes& outputs, int width) {
  return differentiate(graph, outputs, [&](const Node& source) -> std::optional<NodeId> {
    if (source.op != Op::state || source.tag >= width) return std::nullopt;
    return graph.add(Op::state, {}, width + source.tag);
  });
}

// Gives the next states, and then their rates.
SharedCode tangent_code(const SharedCode& step, int width) {
  const CompiledCode& code = as_compiled(step);
  return code.derived("tangent in " + std::to_string(width), [&](Graph& graph) {
    Nodes outputs = code.outputs();
    const Nodes rates = directional_derivative(graph, outputs, width);
    outputs.insert(outputs.end(), rates.begin(), rates.end());
    return outputs;
  });
}

// Reads the state, a direction and the terminal loss's weight. Gives the margins, and then the
// rates of those, of the weighted loss and of its gradient.
SharedCode cost_derivative_code(const SharedCode& costs, int size) {
  const CompiledCode& code = as_compiled(costs);
  return code.derived("derivatives in " + std::to_string(size), [&](Graph& graph) {
    const Nodes& own = code.outputs();
    const NodeId weight = graph.add(Op::state, {}, 2 * size);
    const NodeId terminal = graph.add(Op::chain, {weight, own[kTerminalLoss]});
    const NodeId loss = graph.add(Op::add, {own[kLoss], terminal});
    const Nodes gradient = gradient_of(graph, loss, state_nodes(graph, 0, size));

    Nodes outputs(own.begin() + kFirstMargin, own.end());
    Nodes changing = outputs;
    changing.push_back(loss);
    changing.insert(changing.end(), gradient.begin(), gradient.end());
    const Nodes rates = directional_derivative(graph, changing, size);
    outputs.insert(outputs.end(), rates.begin(), rates.end());
    return outputs;
  });
}

void fill_unit(double* column, int lanes, int one) {
  std::fill_n(column, lanes, 0.0);
  column[one] = 1;
}

}  // namespace

Nominal::Nominal(const ControlProblem& problem, const NominalCode& code)
    : angles(problem.setting.model.angles),
      problem_(problem),
      carried_(problem.setting.model.carried),
      inputs_(problem.inputs()),
      depth_(code.depth),
      size_(carried_ + depth_ * inputs_),
      step_width_(carried_ + static_cast<int>(problem.schedule.slots().of(Block::step).size())),
      is_linear_quadratic_(code.is_linear_quadratic),
      step_(problem.setting.model.load(code.step)),
      step_tangent_(problem.setting.model.load(tangent_code(code.step, step_width_))),
      costs_(problem.setting.model.load(code.costs)),
      cost_derivatives_(problem.setting.model.load(cost_derivative_code(code.costs, size_))) {
  const Schedule& schedule = problem.schedule.schedule();
  check_shape(step_.shape(), step_width_, schedule.steps.width, carried_);
  check_shape(costs_.shape(), size_, schedule.rows.width, kFirstMargin + problem.constraints());
  angles.resize(carried_);
  angles.resize(size_, false);
  reserve(size_ + inputs_);
}

void Nominal::reserve(int lanes) {
  if (lanes <= lanes_) return;
  lanes_ = padded(lanes);
  in_ = Table(lanes_, 2 * std::max(step_width_, size_) + 1);
  out_ = Table(lanes_, 2 * (size_ + problem_.constraints()) + kFirstMargin);
}

Vector Nominal::difference(const Vector& state, const Vector& reference) const {
  Vector result(size_);
  for (int i = 0; i < size_; ++i) result[i] = difference(i, state[i], reference[i]);
  return result;
}

// A turn of an angle changes no cost and no other state. It is tried at a point of no symmetry.
void Nominal::find_angles(int time, const Vector& state) {
  const Vector point = state + Vector::LinSpaced(size_, 0.3, 0.7);
  const int lanes = carried_ + 1;
  const Table states(lanes, size_);
  const Table inputs(lanes, inputs_);
  Points values = as_points(states.view(), lanes, size_);
  values.rowwise() = point.transpose();
  values.diagonal().head(carried_).array() += 2 * kPi;
  as_points(inputs.view(), lanes, inputs_).rowwise() = point.segment(carried_, inputs_).transpose();

  const int outputs = kFirstMargin + problem_.constraints();
  const Matrix own_costs = as_points(costs(time, states.view(), lanes), lanes, outputs);
  advance(time, states.view(), inputs.view(), lanes);
  const auto is_unchanged = [](const auto& change, const auto& value) {
    return (change.array().abs() <= kTurnRounding * (1 + value.array().abs())).all();
  };
  for (int j = 0; j < carried_; ++j) {
    Eigen::RowVectorXd change = values.row(j) - values.row(carried_);
    change[j] = wrap_angle(change[j]);
    const bool same_costs =
        is_unchanged(own_costs.row(j) - own_costs.row(carried_), own_costs.row(j));
    if (same_costs && is_unchanged(change, values.row(j))) angles[j] = true;
  }
}

Vector Nominal::state_before(int time, FilterEstimate& estimate) const {
  Vector state(size_);
  for (int j = 0; j < carried_; ++j) state[j] = estimate.mean(j, angles[j]);
  for (int i = 0; i < depth_ * inputs_; ++i) {
    state[carried_ + i] = problem_.schedule.input(time - 1 - i / inputs_, i % inputs_);
  }
  return state;
}

int Nominal::source_of(const InputSlot& slot, int substep, int steps) const {
  const int rows = std::min(rows_back(slot.lag, substep, steps), depth_);
  return (rows == 0 ? size_ : carried_ + (rows - 1) * inputs_) + slot.input;
}

void Nominal::advance(int time, Columns states, Columns inputs, int lanes) {
  reserve(lanes);
  const Interval& interval = problem_.schedule.interval(time);
  const int steps = interval.extent.steps;
  for (int substep = 0; substep < steps; ++substep) {
    copy_columns(states, in_.view(), carried_, lanes);
    int column = carried_;
    for (const InputSlot& slot : problem_.schedule.slots().of(Block::step)) {
      const int source = source_of(slot, substep, steps);
      std::copy_n(source < size_ ? states[source] : inputs[source - size_], lanes, in_[column++]);
    }
    step_.prepare(problem_.schedule.schedule().steps[interval.from.step + substep], {});
    step_.run(0, {0, lanes}, in_.view(), states);
  }
  for (int j = size_ - 1; j >= carried_ + inputs_; --j) {
    std::copy_n(states[j - inputs_], lanes, states[j]);
  }
  copy_columns(inputs, states.after(carried_), inputs_, lanes);
}

Vector Nominal::next(int time, const Vector& state, const Vector& inputs) {
  const Table lane(1, size_ + inputs_);
  Points values = as_points(lane.view(), 1, size_ + inputs_);
  values << state.transpose(), inputs.transpose();
  advance(time, lane.view(), lane.view().after(size_), 1);
  return values.row(0).head(size_);
}

Columns Nominal::costs(int time, Columns states, int lanes) {
  reserve(lanes);
  costs_.prepare(problem_.schedule.row(time), {});
  costs_.run(0, {0, lanes}, states, out_.view());
  return out_.view();
}

double Nominal::loss(int time, const Vector& state) {
  const Table lane(1, size_);
  as_points(lane.view(), 1, size_) = state.transpose();
  return costs(time, lane.view(), 1)[kLoss][0];
}

// Each lane carries the rates along one state or input through all the sub-steps.
void Nominal::linearise(int time, const double* state, const double* inputs, Matrix& slopes) {
  const int lanes = size_ + inputs_;
  const Columns values = in_.view();
  const Columns rates = values.after(step_width_);
  for (int j = 0; j < carried_; ++j) {
    std::fill_n(values[j], lanes, state[j]);
    fill_unit(rates[j], lanes, j);
  }
  const Interval& interval = problem_.schedule.interval(time);
  const int steps = interval.extent.steps;
  for (int substep = 0; substep < steps; ++substep) {
    int column = carried_;
    for (const InputSlot& slot : problem_.schedule.slots().of(Block::step)) {
      const int source = source_of(slot, substep, steps);
      std::fill_n(values[column], lanes, source < size_ ? state[source] : inputs[source - size_]);
      fill_unit(rates[column++], lanes, source);
    }
    step_tangent_.prepare(problem_.schedule.schedule().steps[interval.from.step + substep], {});
    step_tangent_.run(0, {0, lanes}, values, out_.view());
    copy_columns(out_.view(), values, carried_, lanes);
    copy_columns(out_.view().after(carried_), rates, carried_, lanes);
  }

  slopes.setZero(size_, lanes);
  for (int j = 0; j < carried_; ++j) std::copy_n(rates[j], lanes, &slopes(j, 0));
  for (int j = carried_; j < size_; ++j) {
    const bool is_latest = j < carried_ + inputs_;
    slopes(j, is_latest ? size_ + j - carried_ : j - inputs_) = 1;
  }
}

void Nominal::expand(int time, const double* state, double terminal_weight,
                     CostExpansion& expansion) {
  for (int j = 0; j < size_; ++j) {
    std::fill_n(in_[j], size_, state[j]);
    fill_unit(in_[size_ + j], size_, j);
  }
  std::fill_n(in_.view().after(size_)[size_], size_, terminal_weight);
  cost_derivatives_.prepare(problem_.schedule.row(time), {});
  cost_derivatives_.run(0, {0, size_}, in_.view(), out_.view());

  const int constraints = problem_.constraints();
  const Columns margin_rates = out_.view().after(constraints);
  const Columns loss_rates = margin_rates.after(constraints);
  expansion.margins = as_points(out_.view(), 1, constraints).row(0);
  expansion.margin_slopes = as_points(margin_rates, size_, constraints).transpose();
  expansion.gradient = Eigen::Map<const Vector>(loss_rates[0], size_);
  expansion.hessian = as_points(loss_rates.after(1), size_, size_).transpose();
}

}  // namespace reckon
