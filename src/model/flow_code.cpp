#include "model/flow_code.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <utility>

#include "core/constants.h"
#include "core/errors.h"
#include "model/flow_reverse.h"
#include "model/lane_loop.h"

namespace reckon {
namespace {

// One thread's machines and work space.
class FlowWorker {
 public:
  FlowWorker(const FlowCode& code, bool is_steady, const Kernels& kernels)
      : system_(code.system()),
        passes_(code.passes(is_steady)),
        kernels_(kernels),
        states_(code.shape().reads.states),
        enter_(passes_.enter(), kernels),
        pass_(passes_.pass(), kernels),
        leave_(passes_.leave(), kernels),
        loop_(passes_.held(), passes_.width()),
        joined_(kBlock, states_ + passes_.width()) {}

  void forget_parameters() { has_parameters_ = false; }

  // The span is at most a block.
  void run(const FlowStep& step, Span span, Columns in, Columns out) {
    for (Machine* machine : {&enter_, &pass_, &leave_}) {
      if (!has_parameters_) machine->set_parameters(step.parameters);
      machine->set_step_inputs(step.step_inputs);
    }
    has_parameters_ = true;
    copy_columns(in, joined_.view(), states_, padded(span.count));
    enter_.run(0, span, step.noise, in, home());
    run_passes(pass_, step.noise.stream.branch("pass"), span, kLaneRunning);

    const double* status = home()[passes_.width() - 1];
    if (std::count(status, status + span.count, kLaneStiff) > 0) {
      if (!stiff_pass_) stiff_pass_.emplace(passes_.stiff_pass(), kernels_);
      stiff_pass_->set_parameters(step.parameters);
      stiff_pass_->set_step_inputs(step.step_inputs);
      run_passes(*stiff_pass_, step.noise.stream.branch("stiff pass"), span, kLaneStiff);
    }
    leave_.run(0, span, step.noise, joined_.view(), out);
    for (int i = 0; i < span.count; ++i) {
      if (!std::isnan(status[i])) continue;
      for (int column = 0; column < passes_.leave().outputs; ++column) out[column][i] = kNaN;
    }
  }

  // Where the last run left a variable of one of its particles.
  double variable(int index, int particle) const {
    return home()[passes_.held() + index][particle];
  }

 private:
  Columns home() const { return joined_.view().after(states_); }

  void run_passes(const Machine& pass, Stream stream, Span span, double waiting) {
    const bool counts_events = passes_.counts_events();
    const int most = counts_events ? system_.most_events : system_.most_steps;
    if (!loop_.run({pass, stream, most, span.first, home()}, span.count, waiting)) {
      throw Breakdown(system_.name, counts_events ? "events" : "steps");
    }
  }

  const FlowSystem& system_;
  const FlowPasses& passes_;
  const Kernels& kernels_;
  int states_;
  Machine enter_;
  Machine pass_;
  Machine leave_;
  std::optional<Machine> stiff_pass_;
  LaneLoop loop_;
  Table joined_;  // the states, and then the lanes
  bool has_parameters_ = false;
};

class FlowStage final : public Stage {
 public:
  FlowStage(const FlowCode& code, std::vector<double> parameters, const Kernels& kernels)
      : code_(code), kernels_(kernels), parameters_(std::move(parameters)), workers_(1) {
    ensure(code.shape().reads.parameters <= static_cast<int>(parameters_.size()),
           "a block reads a parameter that was not supplied");
  }

  StageShape shape() const override { return code_.shape(); }
  std::vector<int> sites() const override { return code_.sites(); }

  void reserve(int workers) override {
    workers_.resize(std::max<std::size_t>(workers_.size(), workers));
  }

  void set_parameters(const double* parameters) override {
    std::copy_n(parameters, parameters_.size(), parameters_.begin());
    for (const auto& pair : workers_) {
      for (const auto& worker : pair) {
        if (worker) worker->forget_parameters();
      }
    }
  }

  void prepare(const double* step_inputs, Noise noise) override {
    step_ = {parameters_.data(), step_inputs, noise};
    is_steady_ = code_.system().has_steady_inputs(step_inputs);
  }

  void run(int worker, Span span, Columns in, Columns out) const override {
    std::unique_ptr<FlowWorker>& own = workers_[worker][is_steady_ ? 1 : 0];
    if (!own) own = std::make_unique<FlowWorker>(code_, is_steady_, kernels_);
    for (int done = 0; done < span.count; done += kBlock) {
      const Span block{span.first + done, std::min(kBlock, span.count - done)};
      own->run(step_, block, in.from(done), out.from(done));
    }
  }

  // Runs the particle's block again, to find where it stopped.
  [[noreturn]] void fail(Span span, Columns in, int i) const override {
    const FlowSystem& system = code_.system();
    const Graph& graph = *system.graph;
    const int done = i / kBlock * kBlock;
    const Span block{span.first + done, std::min(kBlock, span.count - done)};
    FlowWorker worker(code_, is_steady_, kernels_);
    const Table unread(kBlock, shape().outputs);
    worker.run(step_, block, in.from(done), unread.view());

    int columns = 0;
    for (const NodeId id : system.variables) columns = std::max(columns, graph[id].tag + 1);
    std::vector<double> state(std::max(columns, shape().reads.states));
    for (int j = 0; j < shape().reads.states; ++j) state[j] = in[j][i];
    const int count = static_cast<int>(system.variables.size());
    for (int j = 0; j < count; ++j)
      state[graph[system.variables[j]].tag] = worker.variable(j, i - done);
    throw Fault(system.name, trace_near(state, span.first + i));
  }

 private:
  // A solver stops just short of the values that give NaN, so this looks a little ahead too.
  Trace trace_near(std::vector<double>& state, int particle) const {
    constexpr double kShareAhead = 1e-6;
    const FlowSystem& system = code_.system();
    std::vector<NodeId> watched = system.checks;
    for (const auto* nodes : {&system.rates, &system.amounts, &system.outputs, &system.variables}) {
      watched.insert(watched.end(), nodes->begin(), nodes->end());
    }
    watched.push_back(system.duration);
    const auto trace_now = [&] {
      const Sources sources{step_.parameters, step_.step_inputs, state.data()};
      return trace(*system.graph, watched, kernels_, sources, step_.noise, particle);
    };
    const auto has_nan = [](const Trace& found) { return std::isnan(found.values[found.origin]); };

    Trace here = trace_now();
    if (has_nan(here)) return here;
    const double ahead = kShareAhead * here.values[system.duration];
    for (std::size_t j = 0; j < system.variables.size(); ++j) {
      state[(*system.graph)[system.variables[j]].tag] += ahead * here.values[system.rates[j]];
    }
    Trace further = trace_now();
    return has_nan(further) ? further : here;
  }

  const FlowCode& code_;
  const Kernels& kernels_;
  std::vector<double> parameters_;
  FlowStep step_{};
  bool is_steady_ = true;
  // Each thread makes its own when it first needs them.
  mutable std::vector<std::array<std::unique_ptr<FlowWorker>, 2>> workers_;
};

FlowSystem with_steady_inputs(const FlowSystem& system) {
  const auto copy = std::make_shared<Graph>(*system.graph);
  std::unordered_map<NodeId, NodeId> replaced;
  for (const NodeId slope : system.slopes) replaced[slope] = copy->constant(0);
  return system.with_replaced(copy, replaced);
}

}  // namespace

FlowCode::FlowCode(FlowSystem system) : system_(std::move(system)) {
  // A guess, which only decides whether threads are worth starting.
  constexpr double kTypicalPasses = 50;
  system_.check();
  shape_.reads = system_.reads();
  shape_.outputs = static_cast<int>(system_.outputs.size());
  steady_ = std::make_unique<FlowPasses>(with_steady_inputs(system_), shape_.reads.states);
  shape_.cost = kTypicalPasses * steady_->pass().cost;
  shape_.thread_safe = true;
  shape_.noiseless = system_.hazards.empty();
  for (const Program* program : {&steady_->enter(), &steady_->pass(), &steady_->leave()}) {
    shape_.thread_safe &= program->thread_safe;
    shape_.noiseless &= !draws(*program);
  }
  const std::vector<int>& first = steady_->enter().sites;
  const std::vector<int>& last = steady_->leave().sites;
  std::set_union(first.begin(), first.end(), last.begin(), last.end(), std::back_inserter(sites_));
}

std::unique_ptr<Stage> FlowCode::load(std::vector<double> parameters,
                                      const Kernels& kernels) const {
  return std::make_unique<FlowStage>(*this, std::move(parameters), kernels);
}

const FlowPasses& FlowCode::passes(bool is_steady) const {
  if (is_steady) return *steady_;
  const std::lock_guard<std::mutex> lock(mutex_);
  if (!general_) general_ = std::make_unique<FlowPasses>(system_, shape_.reads.states);
  return *general_;
}

SharedCode FlowCode::reversed(const std::vector<int>& positions) const {
  const std::lock_guard<std::mutex> lock(mutex_);
  SharedCode& code = reversed_[positions];
  if (!code) code = reverse_flow_code(*this, positions);
  return code;
}

const FlowCode& FlowCode::with_parameters_as_states(const std::vector<int>& positions) const {
  const std::lock_guard<std::mutex> lock(mutex_);
  std::unique_ptr<FlowCode>& code = widened_[positions];
  if (!code) {
    const auto copy = std::make_shared<Graph>(*system_.graph);
    std::unordered_map<NodeId, NodeId> replaced;
    int column = shape_.reads.states;
    for (const int position : positions) {
      const NodeId parameter = copy->parameter(position, kNaN);
      replaced[parameter] = copy->add(Op::state, {}, column++);
    }
    code = std::make_unique<FlowCode>(system_.with_replaced(copy, replaced));
  }
  return *code;
}

}  // namespace reckon
