// A program over the records of a path. Its lanes are runs of a block at different times, so the
// vector engine goes through a whole series at once.
#ifndef RECKON_INFER_SCORE_PATH_PROGRAM_H
#define RECKON_INFER_SCORE_PATH_PROGRAM_H

#include <cstdint>
#include <memory>
#include <vector>

#include "graph/stage.h"
#include "infer/score/path.h"

namespace reckon {

struct PathOutput {
  enum class Use : std::uint8_t {
    set,   // replaces the value at `index` in the link's record
    add,   // is added to that
    total  // is summed over the runs, into the total at `index`
  };

  NodeId node;
  Use use;
  int index;
};

// In the graph, a state's tag is its place in the record.
struct PathCode {
  PathCode() = default;
  // Outputs that are always zero may be left out where their places start at zero.
  PathCode(const Graph& graph, const std::vector<PathOutput>& wanted, bool skips_zeros = true);

  SharedCode code;  // null if there is nothing to work out
  std::vector<PathOutput> outputs;
  std::vector<int> fields;       // the places in the record that its first columns hold
  std::vector<int> step_inputs;  // those that the rest hold
};

class PathProgram {
 public:
  // The code must outlive it.
  PathProgram(const PathCode& code, const std::vector<double>& parameters, const Kernels& kernels);

  void set_parameters(const double* parameters);
  void run(Path& path, const std::vector<BlockRun>& runs, double* totals = nullptr);
  // For records that share their step inputs, and are stored with a column for each place. It has
  // no totals.
  void run_cloud(Columns records, int count, const double* step_inputs);

 private:
  // Few enough that the records of a chunk stay in cache while their columns are copied.
  static constexpr int kRunsPerChunk = 128;

  // Once the step inputs are in their columns.
  void run_chunk(double* const* records, int count, double* totals);

  const PathCode& code_;
  std::unique_ptr<Stage> stage_;
  Table in_;
  Table out_;
};

}  // namespace reckon

#endif
