#include "graph/sequence.h"

#include <map>
#include <optional>
#include <utility>

namespace reckon {
namespace {

// A value with one user waits for it, and so keeps its own operands alive. Formulas are cut at this
// depth to bound that, and the recursion.
constexpr int kDeepestFormula = 48;
// Branches inside more than this many others get no guard of their own.
constexpr int kDeepestBranch = 16;

// How an operation acts on the accumulator, when that holds its first operand or its second.
struct Actions {
  Action on_first;
  Action on_second;
};

std::optional<Actions> actions_of(Op op) {
  switch (op) {
    case Op::add:
      return Actions{Action::add, Action::add};
    case Op::subtract:
      return Actions{Action::subtract, Action::subtract_from};
    case Op::multiply:
      return Actions{Action::multiply, Action::multiply};
    case Op::divide:
      return Actions{Action::divide, Action::divide_into};
    case Op::chain:
      return Actions{Action::chain, Action::chain};
    case Op::min:
      return Actions{Action::min, Action::min};
    case Op::max:
      return Actions{Action::max, Action::max};
    case Op::less:
      return Actions{Action::less, Action::greater};
    case Op::less_equal:
      return Actions{Action::less_equal, Action::greater_equal};
    case Op::equal:
      return Actions{Action::equal, Action::equal};
    case Op::negate:
      return Actions{Action::negate, Action::negate};
    case Op::require:
      return Actions{Action::require, Action::require};
    default:
      return std::nullopt;
  }
}

// The guards of a program, which form a tree with kUnguarded at its root.
class GuardTree {
 public:
  struct Survey {
    int guard;  // under which it is made
    NodeId test;
    int depth;
    bool made;
  };

  int size() const { return static_cast<int>(surveys_.size()); }
  Survey& operator[](int survey) { return surveys_[survey]; }
  static int survey_of(int guard) { return (guard - 1) / 2; }

  // Gives -1 if it would be too deep.
  int find_or_add(int guard, NodeId test) {
    if (depth(guard) >= kDeepestBranch) return -1;
    const auto [entry, is_new] = index_.try_emplace({guard, test}, size());
    if (is_new) surveys_.push_back({guard, test, depth(guard) + 1, false});
    return entry->second;
  }

  // The narrowest guard that is open whenever either is.
  int covering(int a, int b) const {
    while (a != b) {
      if (depth(a) < depth(b)) std::swap(a, b);
      a = surveys_[survey_of(a)].guard;
    }
    return a;
  }

 private:
  int depth(int guard) const { return guard == kUnguarded ? 0 : surveys_[survey_of(guard)].depth; }

  std::vector<Survey> surveys_;
  std::map<std::pair<int, NodeId>, int> index_;
};

class Sequencer {
 public:
  Sequencer(const Graph& graph, const std::vector<NodeId>& outputs)
      : graph_(graph), facts_(graph.size()) {
    sequence_.live = graph.ancestry(outputs);
    for (const NodeId id : outputs) {
      facts_[id].stored = true;
      facts_[id].guard = kUnguarded;
    }
  }

  Sequence run() {
    find_uses();
    find_depths();
    for (const Level section : {Level::run, Level::step, Level::particle}) {
      section_ = section;
      for (const NodeId id : sequence_.live) {
        if (section_of(graph_[id]) == section && facts_[id].stored) compute(id);
      }
    }
    sequence_.surveys = guards_.size();
    return std::move(sequence_);
  }

 private:
  struct Facts {
    int guard = -1;   // open whenever the node is needed
    int survey = -1;  // of a select's test
    int depth = 0;    // of the formula that waits for the node's one user
    bool used = false;
    bool stored = false;  // computed in its own turn, and not in its user's
    bool done = false;
  };

  struct PendingTerm {
    Action action;
    NodeId a = kNoNode;
    NodeId b = kNoNode;
  };

  // Users come after their operands, so going backwards meets all of a node's users before it.
  void find_uses() {
    for (auto id = sequence_.live.rbegin(); id != sequence_.live.rend(); ++id) {
      const Node& node = graph_[*id];
      Facts& facts = facts_[*id];
      if (node.level != Level::particle) facts.guard = kUnguarded;
      if (info(node.op).kind == OpKind::source) facts.stored = facts.done = true;
      if (node.op == Op::select && node.level == Level::particle) {
        facts.survey = guards_.find_or_add(facts.guard, node.operands[0]);
        facts_[node.operands[0]].stored = true;
      }
      for (int i = 0; i < node.arity(); ++i) {
        Facts& operand = facts_[node.operands[i]];
        const bool is_side = facts.survey >= 0 && i > 0;
        const int guard = is_side ? guard_of(facts.survey, i == 1) : facts.guard;
        operand.guard = operand.guard < 0 ? guard : guards_.covering(operand.guard, guard);
        operand.stored |= operand.used || section_of(graph_[node.operands[i]]) != section_of(node);
        operand.used = true;
      }
    }
  }

  void find_depths() {
    for (const NodeId id : sequence_.live) {
      const Node& node = graph_[id];
      int depth = 1;
      for (int i = 0; i < node.arity(); ++i) {
        depth = std::max(depth, facts_[node.operands[i]].depth + 1);
      }
      facts_[id].stored |= depth >= kDeepestFormula;
      facts_[id].depth = facts_[id].stored ? 0 : depth;
    }
  }

  // Makes a survey and those around it, if their tests are known by now.
  bool make_survey(int index) {
    GuardTree::Survey& survey = guards_[index];
    if (survey.made) return true;
    if (!facts_[survey.test].done) return false;
    if (survey.guard != kUnguarded && !make_survey(GuardTree::survey_of(survey.guard)))
      return false;
    sequence_.statements.push_back(
        {Form::survey, section_, {}, survey.guard, index, kNoNode, 1, {survey.test}});
    survey.made = true;
    return true;
  }

  // The guard itself, or the nearest around it whose survey can be made by now.
  int usable(int guard) {
    while (guard != kUnguarded && !make_survey(GuardTree::survey_of(guard))) {
      guard = guards_[GuardTree::survey_of(guard)].guard;
    }
    return guard;
  }

  void compute(NodeId id) {
    if (id == kNoNode || facts_[id].done) return;
    if (actions_of(graph_[id].op)) {
      compute_formula(id);
    } else {
      compute_operation(id);
    }
    facts_[id].done = true;
  }

  void compute_operation(NodeId id) {
    const Node& node = graph_[id];
    for (int i = 0; i < node.arity(); ++i) compute(node.operands[i]);
    const int guard = usable(facts_[id].guard);
    const int survey = facts_[id].survey;
    const Form form = survey >= 0 && make_survey(survey) ? Form::branch : Form::operation;
    sequence_.statements.push_back(
        {form, section_, {}, guard, survey, id, node.arity(), node.operands});
  }

  bool waits(NodeId id, Op op) const { return !facts_[id].stored && graph_[id].op == op; }
  bool can_accumulate(NodeId id) const { return !facts_[id].stored && actions_of(graph_[id].op); }

  // Of two operands, the accumulator takes the one of higher rank: the deeper formula, and then
  // one that could not be added as a product.
  int rank(NodeId id) const {
    if (!can_accumulate(id)) return id == last_stored() ? 1 : 0;
    return 2 * facts_[id].depth + (graph_[id].op == Op::multiply ? 0 : 1);
  }

  NodeId last_stored() const {
    if (sequence_.statements.empty()) return kNoNode;
    const Statement& last = sequence_.statements.back();
    return last.form == Form::terms && last.section == section_ ? last.result : kNoNode;
  }

  // A conjunction is true only if each part is, so its parts can be required one by one.
  void add_requirement(NodeId test, std::vector<PendingTerm>& terms) const {
    const Operands& sides = graph_[test].operands;
    if (waits(test, Op::logical_and)) {
      add_requirement(sides[0], terms);
      add_requirement(sides[1], terms);
    } else if (waits(test, Op::less)) {
      terms.push_back({Action::require_less, sides[0], sides[1]});
    } else if (waits(test, Op::less_equal)) {
      terms.push_back({Action::require_less_equal, sides[0], sides[1]});
    } else if (waits(test, Op::equal)) {
      terms.push_back({Action::require_equal, sides[0], sides[1]});
    } else {
      terms.push_back({Action::require, test});
    }
  }

  // Adds the terms that give a node from one of its operands, and gives that operand.
  NodeId add_terms(const Node& node, Actions actions, std::vector<PendingTerm>& terms) const {
    NodeId held = node.operands[0];
    NodeId other = node.operands[1];
    if (node.op == Op::negate) {
      terms.push_back({Action::negate});
      return held;
    }
    if (node.op == Op::require) {
      add_requirement(held, terms);
      return other;
    }
    const bool swapped = rank(other) > rank(held);
    if (swapped) std::swap(held, other);
    const Action action = swapped ? actions.on_second : actions.on_first;
    const Operands& factors = graph_[other].operands;
    if (action == Action::multiply && rank(held) == 0) {
      terms.push_back({Action::load_product, held, other});
      return kNoNode;
    }
    if (action == Action::add && waits(other, Op::multiply)) {
      terms.push_back({Action::add_product, factors[0], factors[1]});
    } else if (action == Action::subtract && waits(other, Op::multiply)) {
      terms.push_back({Action::subtract_product, factors[0], factors[1]});
    } else {
      terms.push_back({action, other});
    }
    return held;
  }

  void compute_formula(NodeId id) {
    std::vector<PendingTerm> terms;
    NodeId held = id;
    do {
      held = add_terms(graph_[held], *actions_of(graph_[held].op), terms);
    } while (held != kNoNode && can_accumulate(held));
    if (held != kNoNode) terms.push_back({Action::load, held});
    std::reverse(terms.begin(), terms.end());
    for (const PendingTerm& one : terms) {
      compute(one.a);
      compute(one.b);
    }
    const int guard = usable(facts_[id].guard);
    for (const PendingTerm& one : terms) {
      const bool is_held = one.action == Action::load && one.a == last_stored() &&
                           sequence_.statements.back().guard == guard;
      if (is_held) continue;
      sequence_.statements.push_back({Form::terms,
                                      section_,
                                      one.action,
                                      guard,
                                      -1,
                                      kNoNode,
                                      arity(one.action),
                                      {one.a, one.b}});
    }
    sequence_.statements.push_back({Form::terms, section_, Action::store, guard, -1, id, 0, {}});
  }

  const Graph& graph_;
  std::vector<Facts> facts_;
  GuardTree guards_;
  Level section_ = Level::run;
  Sequence sequence_;
};

}  // namespace

Sequence put_in_sequence(const Graph& graph, const std::vector<NodeId>& outputs) {
  return Sequencer(graph, outputs).run();
}

}  // namespace reckon
