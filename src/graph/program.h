// A graph lowered to register code, with what all particles share hoisted out.
#ifndef RECKON_GRAPH_PROGRAM_H
#define RECKON_GRAPH_PROGRAM_H

#include <array>
#include <cstdint>
#include <vector>

#include "graph/graph.h"

namespace reckon {

enum class Space : std::uint8_t { shared, state, temporary, output };

struct Slot {
  Space space;
  std::int32_t index;
};

struct Instruction {
  Op op;
  std::int32_t tag;
  Slot out;
  std::array<Slot, kMaxOperands> in;
};

// Fills a shared slot with a constant, or with the parameter or given value at `index`.
struct Load {
  Op source;
  std::int32_t index;
  double value;
  std::int32_t slot;
};

struct Section {
  std::vector<Load> loads;
  std::vector<Instruction> code;
};

struct Program {
  Section per_run;
  Section per_step;
  std::vector<Instruction> per_particle;
  int shared_slots = 0;
  int temporaries = 0;
  int outputs = 0;
  SourceCounts reads;
  std::vector<int> sites;  // of the noise that it reads, in order
  bool thread_safe = true;
  double cost = 0;  // roughly, in additions per particle
};

Program lower(const Graph& graph, const std::vector<NodeId>& outputs);

}  // namespace reckon

#endif
