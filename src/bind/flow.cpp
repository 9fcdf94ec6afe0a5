#include "bind/flow.h"

#include <utility>
#include <vector>

#include "bind/model.h"

namespace reckon::bind {

FlowSystem as_flow_system(const Rcpp::List& list) {
  const auto nodes = [&](const char* name) {
    return Rcpp::as<std::vector<NodeId>>(field(list, name));
  };
  FlowSystem system;
  system.variables = nodes("variables");
  system.starts = nodes("starts");
  system.rates = nodes("rates");
  system.hazards = nodes("hazards");
  system.amounts = nodes("amounts");
  system.outputs = nodes("outputs");
  system.slopes = nodes("slopes");
  system.checks = nodes("checks");
  system.duration = count(field(list, "duration"));
  const std::vector<int> events = nodes("events");
  const std::vector<int> changed = nodes("changed");
  ensure(events.size() == changed.size(), "a flow's changes do not match");
  for (std::size_t i = 0; i < events.size(); ++i) system.changes.push_back({events[i], changed[i]});
  system.relative_tolerance = Rcpp::as<double>(field(list, "relative_tolerance"));
  system.absolute_tolerance = Rcpp::as<double>(field(list, "absolute_tolerance"));
  system.most_steps = count(field(list, "most_steps"));
  system.most_events = count(field(list, "most_events"));
  return system;
}

}  // namespace reckon::bind

// The columns of a few paths after `init` and all the `steps`, whatever values they have met.
Rcpp::NumericMatrix engine_path_ends(const Rcpp::List& request) {
  using namespace reckon;
  const Kernels& kernels = bind::as_kernels(bind::field(request, "path"));
  SEXP parameters = bind::field(request, "parameters");
  const auto init = bind::as_stage(bind::field(request, "init"), parameters, kernels);
  const auto step = bind::as_stage(bind::field(request, "step"), parameters, kernels);
  const StepInputs start = bind::as_step_inputs(bind::field(request, "start"));
  const StepInputs steps = bind::as_step_inputs(bind::field(request, "steps"));
  const int columns = init->shape().outputs;
  ensure(start.count == 1, "the start needs one record");
  check_shape(init->shape(), 0, start.width, columns);
  check_shape(step->shape(), columns, steps.width, columns);

  const Span span{0, kGroup};
  const Stream stream = Stream{}.branch("path ends");
  Table now(kGroup, columns);
  Table next(kGroup, columns);
  init->prepare(start[0], {stream.branch("init")});
  init->run(0, span, next.view(), now.view());
  for (int i = 0; i < steps.count; ++i) {
    step->prepare(steps[i], {stream.branch(i)});
    step->run(0, span, now.view(), next.view());
    std::swap(now, next);
  }
  return bind::wrap_columns(now.view(), kGroup, columns);
}
RECKON_ROUTINE(engine_path_ends);
