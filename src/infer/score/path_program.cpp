#include "infer/score/path_program.h"

#include <algorithm>
#include <numeric>
#include <unordered_map>
#include <utility>

namespace reckon {

PathCode::PathCode(const Graph& graph, const std::vector<PathOutput>& wanted, bool skips_zeros) {
  std::vector<NodeId> nodes;
  for (const PathOutput& output : wanted) {
    const Node& node = graph[output.node];
    if (skips_zeros && node.op == Op::constant && node.value == 0) continue;
    outputs.push_back(output);
    nodes.push_back(output.node);
  }
  if (outputs.empty()) return;

  auto own = std::make_shared<Graph>();
  std::unordered_map<NodeId, NodeId> columns;
  const std::vector<NodeId> needed = graph.ancestry(nodes);
  for (const Op source : {Op::state, Op::step_input}) {
    for (const NodeId id : needed) {
      if (graph[id].op != source) continue;
      const NodeId column = own->add(Op::state, {}, static_cast<int>(columns.size()));
      columns[id] = column;
      (source == Op::state ? fields : step_inputs).push_back(graph[id].tag);
    }
  }
  nodes = own->import(graph, nodes, std::move(columns));
  code = std::make_shared<CompiledCode>("a derivative", std::move(own), std::move(nodes));
}

PathProgram::PathProgram(const PathCode& code, const std::vector<double>& parameters,
                         const Kernels& kernels)
    : code_(code),
      in_(kRunsPerChunk, static_cast<int>(code.fields.size() + code.step_inputs.size())),
      out_(kRunsPerChunk, static_cast<int>(code.outputs.size())) {
  if (!code.code) return;
  stage_ = code.code->load(parameters, kernels);
  stage_->prepare(nullptr, {});
}

void PathProgram::set_parameters(const double* parameters) {
  if (stage_) stage_->set_parameters(parameters);
}

void PathProgram::run(Path& path, const std::vector<BlockRun>& runs, double* totals) {
  if (!stage_) return;
  double* records[kRunsPerChunk];
  for (std::size_t first = 0; first < runs.size(); first += kRunsPerChunk) {
    const int count = static_cast<int>(std::min<std::size_t>(kRunsPerChunk, runs.size() - first));
    const BlockRun* chunk = &runs[first];
    for (int i = 0; i < count; ++i) records[i] = path.record(chunk[i].link);
    auto column = static_cast<int>(code_.fields.size());
    for (const int input : code_.step_inputs) {
      double* values = in_[column++];
      for (int i = 0; i < count; ++i) values[i] = chunk[i].step_inputs[input];
    }
    run_chunk(records, count, totals);
  }
}

void PathProgram::run_cloud(Columns records, int count, const double* step_inputs) {
  if (!stage_) return;
  for (int first = 0; first < count; first += kRunsPerChunk) {
    const int length = std::min(kRunsPerChunk, count - first);
    const Columns chunk = records.from(first);
    int column = 0;
    for (const int field : code_.fields) std::copy_n(chunk[field], length, in_[column++]);
    for (const int input : code_.step_inputs)
      std::fill_n(in_[column++], length, step_inputs[input]);
    stage_->run(0, {0, length}, in_.view(), out_.view());

    column = 0;
    for (const PathOutput& output : code_.outputs) {
      const double* values = out_[column++];
      double* place = chunk[output.index];
      if (output.use == PathOutput::Use::set) {
        std::copy_n(values, length, place);
      } else {
        for (int i = 0; i < length; ++i) place[i] += values[i];
      }
    }
  }
}

void PathProgram::run_chunk(double* const* records, int count, double* totals) {
  int column = 0;
  for (const int field : code_.fields) {
    double* values = in_[column++];
    for (int i = 0; i < count; ++i) values[i] = records[i][field];
  }
  stage_->run(0, {0, count}, in_.view(), out_.view());

  column = 0;
  for (const PathOutput& output : code_.outputs) {
    const double* values = out_[column++];
    if (output.use == PathOutput::Use::set) {
      for (int i = 0; i < count; ++i) records[i][output.index] = values[i];
    } else if (output.use == PathOutput::Use::add) {
      for (int i = 0; i < count; ++i) records[i][output.index] += values[i];
    } else if (totals != nullptr) {
      totals[output.index] += std::accumulate(values, values + count, 0.0);
    }
  }
}

}  // namespace reckon
