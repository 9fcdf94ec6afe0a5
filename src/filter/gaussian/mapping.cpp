#include "filter/gaussian/mapping.h"

#include <algorithm>

#include "graph/calculus.h"

namespace reckon {

Mapping::Mapping(Model& model, Block block)
    : model_(model),
      code_(model.code().compiled(block)),
      stage_(model.stage(block)),
      variables_(model.columns),
      width_(variables_ + noises()) {
  for (const NodeId id : nonlinear_sources(code_.graph(), code_.outputs())) {
    const Node& source = code_.graph()[id];
    if (source.op == Op::state) {
      bent_variables_.push_back(source.tag);
    } else {
      bent_noises_.push_back(noise_of(source.tag));
    }
  }
}

int Mapping::noise_of(int site) const {
  const std::vector<int>& sites = code_.program().sites;
  return static_cast<int>(std::lower_bound(sites.begin(), sites.end(), site) - sites.begin());
}

bool Mapping::prepare(const double* step_inputs) {
  step_inputs_ = step_inputs;
  bool changed = !prepared_;
  prepared_ = true;
  const std::vector<Load>& loads = code_.program().per_step.loads;
  last_step_inputs_.resize(loads.size());
  for (std::size_t i = 0; i < loads.size(); ++i) {
    changed |= last_step_inputs_[i] != step_inputs[loads[i].index];
    last_step_inputs_[i] = step_inputs[loads[i].index];
  }
  return changed;
}

// A uniform innovation is the normal distribution function of its noise.
void Mapping::fill(const Kernels& kernels, Op op, const Call& call) const {
  std::copy_n(in_[variables_ + noise_of(call.tag)] + call.first, call.count, call.out);
  if (op == Op::uniform) to_uniform(kernels, call.out, call.count);
}

Points Mapping::points(int count) {
  if (count > capacity_) {
    capacity_ = count;
    in_ = Table(count, 3 * width_);
    out_ = Table(count, outputs());
  }
  count_ = count;
  Points room = as_points(in_.view(), count, width_);
  room.setZero();
  return room;
}

Points Mapping::evaluate() {
  stage_.prepare(step_inputs_, {{}, this});
  stage_.run(0, {0, count_}, in_.view(), out_.view());
  return as_points(out_.view(), count_, outputs());
}

void Mapping::fail() const {
  const Points values = as_points(out_.view(), count_, outputs());
  for (int i = 0; i < count_; ++i) {
    if (values.row(i).hasNaN()) stage_.fail({0, count_}, in_.view(), i);
    if (!values.row(i).allFinite()) break;
  }
  throw Breakdown(name(), "value");
}

std::vector<NodeId> Mapping::add_derivative(Graph& graph, int order) const {
  std::vector<NodeId> outputs = code_.outputs();
  for (int pass = 1; pass <= order; ++pass) {
    outputs =
        reckon::differentiate(graph, outputs, [&](const Node& source) -> std::optional<NodeId> {
          // States past the variables are the directions of an earlier pass.
          if (source.op == Op::state && source.tag >= variables_) return std::nullopt;
          const int column =
              source.op == Op::state ? source.tag : variables_ + noise_of(source.tag);
          const NodeId direction = graph.add(Op::state, {}, pass * width_ + column);
          if (source.op != Op::uniform) return direction;
          return graph.add(Op::multiply, {direction, graph.constant(std::exp(-kLogRootTwoPi))});
        });
  }
  return outputs;
}

Points Mapping::run_derivative(Stage*& derivative, int order) {
  if (derivative == nullptr) {
    const std::string key = "order " + std::to_string(order) + " in " + std::to_string(variables_);
    const auto rewrite = [&](Graph& graph) { return add_derivative(graph, order); };
    derivative = &model_.load(code_.derived(key, rewrite));
  }
  derivative->prepare(step_inputs_, {{}, this});
  derivative->run(0, {0, count_}, in_.view(), out_.view());
  const Points slopes = as_points(out_.view(), count_, outputs());
  if (!slopes.allFinite()) throw Breakdown(name(), "slope");
  return slopes;
}

void Mapping::differentiate(const Vector& centre, const Matrix& directions, Linearisation& result) {
  points(width_).leftCols(variables_).rowwise() = centre.transpose();
  result.value = evaluate().row(0);
  if (!result.value.allFinite()) fail();
  Points seeds = as_points({in_[width_], in_.view().stride}, width_, width_);
  seeds.setIdentity();
  seeds.topLeftCorner(variables_, variables_) = directions.transpose();
  const Points slopes = run_derivative(first_, 1);
  result.state = slopes.topRows(variables_).transpose();
  result.noise = slopes.bottomRows(noises()).transpose();
}

Matrix Mapping::curvature(const Vector& centre, const Vector& weights) {
  const int bent = static_cast<int>(bent_variables_.size());
  points(bent * bent).leftCols(variables_).rowwise() = centre.transpose();
  Points seeds = as_points({in_[width_], in_.view().stride}, count_, 2 * width_);
  seeds.setZero();
  for (int pair = 0; pair < count_; ++pair) {
    seeds(pair, bent_variables_[pair / bent]) = 1;
    seeds(pair, width_ + bent_variables_[pair % bent]) = 1;
  }
  const Vector sums = run_derivative(second_, 2).lazyProduct(weights);
  return Eigen::Map<const Matrix>(sums.data(), bent, bent);
}

}  // namespace reckon
