#include "model/flow_reverse.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <utility>

#include "core/constants.h"
#include "core/team.h"
#include "graph/reverse.h"

namespace reckon {
namespace {

// The particles whose steps are kept at once.
constexpr int kTapedLanes = 2 * kGroup;
// The longest step in each attempt, as a share of the interval.
constexpr double kLongestShares[] = {1, 1.0 / 8, 1.0 / 64};

Nodes followed_by(Nodes first, const Nodes& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

// All the programs read one table. It has a lane, its adjoints, the states, and the adjoints of the
// outputs. A lane's held values and variables are those of its columns that have adjoints.
struct AdjointLayout {
  AdjointLayout(const FlowPasses& passes, int state_count, int parameter_count)
      : states(state_count),
        parameters(parameter_count),
        held(passes.held()),
        active(held + static_cast<int>(passes.system().variables.size())),
        width(passes.width()) {}

  int states;
  int parameters;
  int held;
  int active;
  int width;

  int time = held;
  int step_size = active;
  int status = width - 1;
  int lane_adjoints = width;
  int first_state = lane_adjoints + active;
  int output_adjoints = first_state + states;
  int columns = output_adjoints + states;

  int step_sources = active + parameters;
  int end_sources = states + parameters;
};

// Gives the adjoints of the lane and of the parameters that one step adds, and for an explicit step
// then their errors.
Program reverse_step(const FlowPasses& passes, const AdjointLayout& at,
                     const std::vector<int>& positions, bool is_stiff) {
  SolverStep step = passes.solver_step(is_stiff);
  Graph& graph = step.graph;
  // The time is no function of the states or the parameters.
  const Nodes ends(step.ends.begin() + 1, step.ends.end());
  const Nodes errors(step.errors.begin() + 1, step.errors.end());
  const Nodes weights = state_nodes(graph, at.lane_adjoints + at.time + 1, at.active - at.time - 1);
  Nodes sources = followed_by(state_nodes(graph, 0, at.active), parameter_nodes(graph, positions));
  sources[at.time] = graph.add(Op::state, {}, at.columns);
  Nodes outputs = pull_back(graph, ends, weights, sources);
  if (!is_stiff) outputs = followed_by(outputs, pull_back(graph, errors, weights, sources));
  return lower(graph, outputs);
}

// Some of a system's nodes in another graph, where they read the table's columns.
Nodes in_table(Graph& graph, const FlowSystem& system, const AdjointLayout& at,
               const Nodes& nodes) {
  std::unordered_map<NodeId, NodeId> columns;
  int column = at.held;
  for (const NodeId id : system.variables) columns[id] = graph.add(Op::state, {}, column++);
  for (const NodeId id : system.graph->ancestry(nodes)) {
    const Node& node = (*system.graph)[id];
    if (node.op != Op::state || columns.count(id) > 0) continue;
    columns[id] = graph.add(Op::state, {}, at.first_state + node.tag);
  }
  return graph.import(*system.graph, nodes, std::move(columns));
}

Nodes end_sources(Graph& graph, const AdjointLayout& at, const std::vector<int>& positions) {
  return followed_by(state_nodes(graph, at.first_state, at.states),
                     parameter_nodes(graph, positions));
}

// Gives the adjoints of the states and the parameters, and then of the lane.
Program reverse_leave(const FlowPasses& passes, const AdjointLayout& at,
                      const std::vector<int>& positions) {
  Graph graph;
  const Nodes outputs = in_table(graph, passes.system(), at, passes.system().outputs);
  const Nodes weights = state_nodes(graph, at.output_adjoints, at.states);
  const Nodes sources =
      followed_by(end_sources(graph, at, positions), state_nodes(graph, 0, at.active));
  return lower(graph, pull_back(graph, outputs, weights, sources));
}

// Gives the adjoints of the states and the parameters.
Program reverse_enter(const FlowPasses& passes, const AdjointLayout& at,
                      const std::vector<int>& positions) {
  Graph graph;
  const Nodes entered = followed_by(passes.held_nodes(), passes.system().starts);
  const Nodes lane = in_table(graph, passes.system(), at, entered);
  const Nodes weights = state_nodes(graph, at.lane_adjoints, at.active);
  return lower(graph, pull_back(graph, lane, weights, end_sources(graph, at, positions)));
}

class ReversePasses {
 public:
  ReversePasses(const FlowPasses& passes, std::vector<int> positions)
      : forward(passes),
        layout(passes, passes.leave().outputs, static_cast<int>(positions.size())),
        leave(reverse_leave(passes, layout, positions)),
        step(reverse_step(passes, layout, positions, false)),
        enter(reverse_enter(passes, layout, positions)),
        positions_(std::move(positions)) {}

  // It is lowered when first needed, by any thread.
  const Program& stiff_step() const {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (!stiff_step_) stiff_step_ = reverse_step(forward, layout, positions_, true);
    return *stiff_step_;
  }

  const FlowPasses& forward;
  const AdjointLayout layout;
  const Program leave;
  const Program step;
  const Program enter;

 private:
  std::vector<int> positions_;
  mutable std::mutex mutex_;
  mutable std::optional<Program> stiff_step_;
};

class AdjointSolver {
 public:
  AdjointSolver(const ReversePasses& passes, const Kernels& kernels)
      : passes_(passes),
        at_(passes.layout),
        kernels_(kernels),
        enter_(passes.forward.enter(), kernels),
        leave_back_(passes.leave, kernels),
        enter_back_(passes.enter, kernels),
        explicit_{{passes.forward.pass(), kernels}, {passes.step, kernels}},
        table_(kTapedLanes, at_.columns),
        out_(kTapedLanes, at_.width + 2 * at_.step_sources + at_.end_sources),
        sizes_(kTapedLanes, at_.step_sources),
        errors_(kTapedLanes, at_.step_sources) {}

  void prepare(const FlowStep& run) {
    run_ = run;
    for (Machine* machine : {&enter_, &leave_back_, &enter_back_}) load(*machine);
    load(explicit_);
    if (stiff_) load(*stiff_);
  }

  // The span has at most `kTapedLanes`.
  void run(Span span, Columns in, Columns out) {
    span_ = span;
    copy_columns(in, table_.view().after(at_.first_state), 2 * at_.states, padded(span.count));
    for (const double share : kLongestShares) {
      solve(share);
      differentiate(out);
      bool is_accurate = true;
      for (int i = 0; i < span.count; ++i) is_accurate &= is_lane_accurate(i);
      if (is_accurate) return;
    }
    for (int i = 0; i < span.count; ++i) {
      if (is_lane_accurate(i)) continue;
      for (int column = 0; column < at_.end_sources; ++column) out[column][i] = kNaN;
    }
  }

 private:
  struct Method {
    Machine forward;
    Machine back;
  };

  void load(Machine& machine) const {
    machine.set_parameters(run_.parameters);
    machine.set_step_inputs(run_.step_inputs);
  }

  void load(Method& method) const {
    load(method.forward);
    load(method.back);
  }

  void execute(const Machine& machine) {
    machine.run(0, span_, run_.noise, table_.view(), out_.view());
  }

  bool has_status(double status) const {
    return std::count(table_[at_.status], table_[at_.status] + span_.count, status) > 0;
  }

  void solve(double longest_share) {
    enter_.run(0, span_, run_.noise, table_.view().after(at_.first_state), out_.view());
    copy_columns(out_.view(), table_.view(), at_.width, padded(span_.count));
    const double longest = longest_share * table_[at_.step_size][0];
    taped_ = 0;
    take_steps(explicit_.forward, longest);
    explicit_steps_ = taped_;
    if (!has_status(kLaneStiff)) return;
    if (!stiff_) {
      stiff_.emplace(
          Method{{passes_.forward.stiff_pass(), kernels_}, {passes_.stiff_step(), kernels_}});
      load(*stiff_);
    }
    std::replace(table_[at_.status], table_[at_.status] + span_.count, kLaneStiff, kLaneRunning);
    take_steps(stiff_->forward, longest);
  }

  // On the tape, a lane's status says whether its step was accepted.
  void take_steps(const Machine& pass, double longest) {
    constexpr int kPassesPerPoll = 256;
    const FlowSystem& system = passes_.forward.system();
    for (int count = 1; has_status(kLaneRunning); ++count) {
      if (count > system.most_steps) throw Breakdown(system.name, "steps");
      if (count % kPassesPerPoll == 0) Team::keep_alive();
      apply(kernels_, Op::min, table_[at_.step_size], table_[at_.step_size], span_.count, longest);
      execute(pass);
      if (taped_ == tape_.size()) tape_.emplace_back(kTapedLanes, at_.width);
      const Columns record = tape_[taped_].view();
      copy_columns(table_.view(), record, at_.width, span_.count);
      bool any_accepted = false;
      for (int i = 0; i < span_.count; ++i) {
        const bool is_running = table_[at_.status][i] == kLaneRunning;
        const bool is_accepted = is_running && out_[0][i] > table_[at_.time][i];
        record[at_.status][i] = is_accepted ? 1 : 0;
        any_accepted |= is_accepted;
        if (!is_running) continue;
        for (int j = at_.held; j < at_.width; ++j) table_[j][i] = out_[j - at_.held][i];
      }
      if (any_accepted) ++taped_;
    }
  }

  void differentiate(Columns out) {
    const int count = span_.count;
    const Columns lane_adjoints = table_.view().after(at_.lane_adjoints);
    execute(leave_back_);
    copy_columns(out_.view(), out, at_.end_sources, count);
    copy_columns(out_.view().after(at_.end_sources), lane_adjoints, at_.active, count);
    for (int j = 0; j < at_.step_sources; ++j) {
      std::fill_n(sizes_[j], count, 0.0);
      std::fill_n(errors_[j], count, 0.0);
    }
    for (int i = 0; i < count; ++i) has_finished_[i] = table_[at_.status][i] == kLaneFinished;

    for (std::size_t step = taped_; step-- > 0;) {
      const bool is_explicit = step < explicit_steps_;
      copy_columns(tape_[step].view(), table_.view(), at_.width, count);
      execute(is_explicit ? explicit_.back : stiff_->back);
      for (int i = 0; i < count; ++i) {
        if (table_[at_.status][i] != 0) take_adjoints(i, is_explicit, out.after(at_.states));
      }
    }
    execute(enter_back_);
    for (int j = 0; j < at_.end_sources; ++j) {
      for (int i = 0; i < count; ++i) out[j][i] += out_[j][i];
    }
  }

  // A step replaces the variables, and leaves what is held and the parameters as they were.
  void take_adjoints(int lane, bool has_errors, Columns parameter_adjoints) {
    for (int j = 0; j < at_.step_sources; ++j) {
      const double adjoint = out_[j][lane];
      if (j >= at_.active) {
        parameter_adjoints[j - at_.active][lane] += adjoint;
      } else if (j >= at_.held) {
        table_[at_.lane_adjoints + j][lane] = adjoint;
      } else {
        table_[at_.lane_adjoints + j][lane] += adjoint;
      }
      sizes_[j][lane] += std::abs(adjoint);
      if (has_errors) errors_[j][lane] += std::abs(out_[at_.step_sources + j][lane]);
    }
  }

  // The embedded error is that of the lower order, and so far overstates the true one.
  bool is_lane_accurate(int lane) const {
    const double tolerance = std::sqrt(passes_.forward.system().relative_tolerance);
    for (int j = 0; j < at_.step_sources; ++j) {
      if (errors_[j][lane] > tolerance * sizes_[j][lane]) return false;
    }
    return has_finished_[lane];
  }

  const ReversePasses& passes_;
  const AdjointLayout& at_;
  const Kernels& kernels_;
  Machine enter_;
  Machine leave_back_;
  Machine enter_back_;
  Method explicit_;
  std::optional<Method> stiff_;
  FlowStep run_{};
  Span span_{};
  Table table_;
  Table out_;
  // For each source, the sums over the steps of the magnitudes of its adjoint and of its error.
  Table sizes_;
  Table errors_;
  std::array<bool, kTapedLanes> has_finished_{};
  std::vector<Table> tape_;  // the lanes before each step, with the explicit steps first
  std::size_t taped_ = 0;
  std::size_t explicit_steps_ = 0;
};

class ReverseFlowCode final : public StageCode {
 public:
  ReverseFlowCode(const FlowCode& forward, std::vector<int> positions)
      : flow(forward), positions_(std::move(positions)) {}

  StageShape shape() const override {
    StageShape shape = flow.shape();
    shape.reads.states = 2 * shape.outputs;
    shape.outputs += static_cast<int>(positions_.size());
    return shape;
  }

  std::unique_ptr<Stage> load(std::vector<double> parameters,
                              const Kernels& kernels) const override;

  const ReversePasses& passes(bool is_steady) const {
    const std::lock_guard<std::mutex> lock(mutex_);
    std::optional<ReversePasses>& own = passes_[is_steady ? 1 : 0];
    if (!own) own.emplace(flow.passes(is_steady), positions_);
    return *own;
  }

  const FlowCode& flow;

 private:
  std::vector<int> positions_;
  mutable std::mutex mutex_;
  mutable std::array<std::optional<ReversePasses>, 2> passes_;
};

// It serves one thread.
class ReverseFlowStage final : public Stage {
 public:
  ReverseFlowStage(const ReverseFlowCode& code, std::vector<double> parameters,
                   const Kernels& kernels)
      : code_(code), kernels_(kernels), parameters_(std::move(parameters)) {}

  StageShape shape() const override { return code_.shape(); }

  void set_parameters(const double* parameters) override {
    std::copy_n(parameters, parameters_.size(), parameters_.begin());
  }

  void prepare(const double* step_inputs, Noise noise) override {
    const bool is_steady = code_.flow.system().has_steady_inputs(step_inputs);
    std::optional<AdjointSolver>& own = solvers_[is_steady ? 1 : 0];
    solver_ = own ? &*own : &own.emplace(code_.passes(is_steady), kernels_);
    solver_->prepare({parameters_.data(), step_inputs, noise});
  }

  void run(int /*worker*/, Span span, Columns in, Columns out) const override {
    for (int done = 0; done < span.count; done += kTapedLanes) {
      const Span lanes{span.first + done, std::min(kTapedLanes, span.count - done)};
      solver_->run(lanes, in.from(done), out.from(done));
    }
  }

  [[noreturn]] void fail(Span /*span*/, Columns /*in*/, int /*i*/) const override {
    throw Breakdown(code_.flow.system().name, "slope");
  }

 private:
  const ReverseFlowCode& code_;
  const Kernels& kernels_;
  std::vector<double> parameters_;
  std::array<std::optional<AdjointSolver>, 2> solvers_;
  AdjointSolver* solver_ = nullptr;
};

std::unique_ptr<Stage> ReverseFlowCode::load(std::vector<double> parameters,
                                             const Kernels& kernels) const {
  return std::make_unique<ReverseFlowStage>(*this, std::move(parameters), kernels);
}

}  // namespace

SharedCode reverse_flow_code(const FlowCode& flow, std::vector<int> positions) {
  ensure(flow.system().hazards.empty(), "events have no derivative");
  return std::make_shared<ReverseFlowCode>(flow, std::move(positions));
}

}  // namespace reckon
