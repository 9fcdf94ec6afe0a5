#include "infer/score/laplace_code.h"

#include <algorithm>
#include <unordered_map>
#include <utility>

#include "core/errors.h"
#include "graph/calculus.h"
#include "graph/reverse.h"

namespace reckon {
namespace {

using Use = PathOutput::Use;

constexpr NodeId kUnchanged = -1;

// A block's outputs in its own graph.
struct BlockOutputs {
  const Graph* graph;
  Nodes next;   // for each carried column, or kUnchanged
  Nodes score;  // none or one

  Nodes needed_for(const std::vector<int>& columns) const {
    Nodes roots = score;
    for (const int column : columns) {
      if (next[column] != kUnchanged) roots.push_back(next[column]);
    }
    return roots;
  }
};

BlockOutputs outputs_of(const ModelCode& model, Block block) {
  const CompiledCode& code = model.compiled(block);
  if (block != Block::observe) return {&code.graph(), code.outputs(), {}};
  ensure(model.scores, "the model does not score its rows");
  BlockOutputs outputs{&code.graph(), Nodes(model.carried, kUnchanged), {code.outputs()[0]}};
  for (std::size_t i = 0; i < model.written.size(); ++i) {
    if (model.written[i] < model.carried) outputs.next[model.written[i]] = code.outputs()[1 + i];
  }
  return outputs;
}

// Those that a row reads, those that they are made from, and so on.
std::vector<int> live_columns(const std::array<BlockOutputs, 3>& blocks, int carried) {
  std::vector<int> live;
  std::vector<bool> is_live(carried);
  for (bool has_grown = true; has_grown;) {
    const std::size_t before = live.size();
    for (const BlockOutputs& block : blocks) {
      for (const NodeId id : block.graph->ancestry(block.needed_for(live))) {
        const Node& node = (*block.graph)[id];
        if (node.op != Op::state || is_live[node.tag]) continue;
        is_live[node.tag] = true;
        live.push_back(node.tag);
      }
    }
    has_grown = live.size() > before;
  }
  std::sort(live.begin(), live.end());
  return live;
}

Nodes noise_nodes(const BlockOutputs& block, const std::vector<int>& live) {
  Nodes noises;
  for (const NodeId id : block.graph->ancestry(block.needed_for(live))) {
    const OpKind kind = info((*block.graph)[id].op).kind;
    ensure(kind != OpKind::sampler, "a draw is no function of standard noise");
    if (kind == OpKind::noise) noises.push_back(id);
  }
  return noises;
}

// One block's f and c as functions of a record, and their derivatives.
class BlockCalculus {
 public:
  BlockCalculus(const BlockOutputs& block, const std::vector<int>& live, const RecordLayout& layout,
                bool is_link)
      : at_(layout) {
    import(block, live, is_link);
    const Nodes costate = fields(at_.costate, static_cast<int>(next_.size()));
    lagrangian_ = sum(cost_, inner_product(graph_, costate, next_));
    lagrangian_gradient_ = gradient_of(graph_, lagrangian_, point_);
    for (const NodeId each : next_) jacobian_.push_back(gradient_of(graph_, each, point_));
    for (const NodeId each : lagrangian_gradient_) {
      hessian_.push_back(gradient_of(graph_, each, point_));
    }
  }

  LaplaceBlockCode code(const std::vector<int>& free) {
    LaplaceBlockCode code;
    code.is_affine = nonlinear_nodes(graph_, next_, graph_.influence(point_, false)).empty();
    code.cost = lowered({{cost_, Use::total, 0}});
    code.own_cost = lowered({{cost_, Use::add, at_.gradient}});

    std::vector<PathOutput> expansion;
    append(expansion, gradient_of(graph_, cost_, point_), Use::add, at_.gradient);
    for (int i = 0; i < size(); ++i) {
      const Nodes lower(hessian_[i].begin(), hessian_[i].begin() + i + 1);
      append(expansion, lower, Use::add, at_.hessian + i * at_.size);
    }
    std::vector<PathOutput> moves;
    append(moves, next_, Use::set, at_.offset);
    code.move = PathCode(graph_, moves, false);
    int row = at_.jacobian;
    for (const Nodes& slopes : jacobian_) {
      append(code.is_affine ? moves : expansion, slopes, Use::set, row);
      row += at_.size;
    }
    if (code.is_affine) code.affine_parts = lowered(moves);
    code.expansion = lowered(expansion);

    const NodeId determinant = half_log_determinant();
    code.sensitivity = sensitivity(determinant);
    code.score = score(determinant, free);
    return code;
  }

 private:
  int size() const { return static_cast<int>(point_.size()); }
  Nodes fields(int first, int count) { return state_nodes(graph_, first, count); }
  NodeId sum(NodeId a, NodeId b) { return graph_.add(Op::add, {a, b}); }
  PathCode lowered(const std::vector<PathOutput>& outputs) const { return {graph_, outputs}; }

  static void append(std::vector<PathOutput>& outputs, const Nodes& nodes, Use use, int first) {
    for (const NodeId node : nodes) outputs.push_back({node, use, first++});
  }

  void import(const BlockOutputs& block, const std::vector<int>& live, bool is_link) {
    const Nodes noises = noise_nodes(block, live);
    point_ = fields(at_.point, at_.states + static_cast<int>(noises.size()));
    std::unordered_map<NodeId, NodeId> replaced;
    const Nodes roots = block.needed_for(live);
    for (const NodeId id : block.graph->ancestry(roots)) {
      const Node& node = (*block.graph)[id];
      if (node.op != Op::state) continue;
      replaced[id] = point_[std::find(live.begin(), live.end(), node.tag) - live.begin()];
    }
    int column = at_.states;
    for (const NodeId id : noises) {
      const NodeId normal = point_[column++];
      const bool is_uniform = (*block.graph)[id].op == Op::uniform;
      replaced[id] = is_uniform ? graph_.add(Op::pnorm, {normal}) : normal;
    }

    const Nodes copies = graph_.import(*block.graph, roots, std::move(replaced));
    auto copy = copies.begin();
    cost_ = block.score.empty() ? graph_.constant(0) : graph_.add(Op::negate, {*copy++});
    if (!is_link) return;
    for (std::size_t i = 0; i < live.size(); ++i) {
      next_.push_back(block.next[live[i]] == kUnchanged ? point_[i] : *copy++);
    }
  }

  // Up to a constant, and to first order in the Hessian and the Jacobian.
  NodeId half_log_determinant() {
    NodeId total = graph_.constant(0);
    for (int i = 0; i < size(); ++i) {
      Nodes weights = fields(at_.covariance + i * at_.size, i + 1);
      weights[i] = graph_.add(Op::multiply, {weights[i], graph_.constant(0.5)});
      total = sum(total, inner_product(graph_, weights, hessian_[i]));
    }
    int row = at_.jacobian_weights;
    for (const Nodes& slopes : jacobian_) {
      total = sum(total, inner_product(graph_, fields(row, size()), slopes));
      row += at_.size;
    }
    return total;
  }

  PathCode sensitivity(NodeId determinant) {
    const Nodes costate = fields(at_.costate, static_cast<int>(next_.size()));
    std::vector<PathOutput> outputs;
    append(outputs, gradient_of(graph_, determinant, point_), Use::add, at_.gradient);
    append(outputs, gradient_of(graph_, determinant, costate), Use::set, at_.defect);
    return lowered(outputs);
  }

  // The mode moves with the parameters. That leaves the Lagrangian as it is to first order, and its
  // effect on the determinant is that of the two changes on the conditions for a mode.
  PathCode score(NodeId determinant, const std::vector<int>& free) {
    const Nodes change = fields(at_.change, size());
    const Nodes costate_change = fields(at_.costate_change, static_cast<int>(next_.size()));
    const NodeId through_mode = sum(inner_product(graph_, change, lagrangian_gradient_),
                                    inner_product(graph_, costate_change, next_));
    const NodeId total = sum(sum(lagrangian_, determinant), through_mode);
    const Nodes parameters = parameter_nodes(graph_, free);
    std::vector<PathOutput> outputs;
    append(outputs, gradient_of(graph_, total, parameters), Use::total, 0);
    return lowered(outputs);
  }

  const RecordLayout& at_;
  Graph graph_;
  Nodes point_;
  Nodes next_;
  NodeId cost_ = 0;
  NodeId lagrangian_ = 0;
  Nodes lagrangian_gradient_;
  std::vector<Nodes> jacobian_;  // by rows
  std::vector<Nodes> hessian_;
};

}  // namespace

LaplaceCode::LaplaceCode(const ModelCode& model, const std::vector<int>& free) {
  const std::array<BlockOutputs, 3> outputs = {outputs_of(model, Block::init),
                                               outputs_of(model, Block::step),
                                               outputs_of(model, Block::observe)};
  const BlockOutputs& rows = outputs.back();
  const std::vector<int> live = live_columns(outputs, model.carried);
  for (std::size_t i = 0; i < outputs.size(); ++i) {
    noises[i] = static_cast<int>(noise_nodes(outputs[i], live).size());
  }
  rows_are_links = noises.back() > 0 || rows.needed_for(live).size() > rows.score.size();
  layout = {static_cast<int>(live.size()), *std::max_element(noises.begin(), noises.end())};
  for (std::size_t i = 0; i < outputs.size(); ++i) {
    const bool is_link = &outputs[i] != &rows || rows_are_links;
    blocks[i] = BlockCalculus(outputs[i], live, layout, is_link).code(free);
  }
}

}  // namespace reckon
