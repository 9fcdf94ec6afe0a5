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

enum class Form : std::uint8_t {
  operation,  // one kernel
  terms,      // a run of accumulator code
  survey,     // opens the guard of each outcome that a test has in the block
  branch,     // a select, which is a copy or nothing unless both its guards are open
};

inline constexpr int kUnguarded = 0;
constexpr int guard_of(int survey, bool outcome) { return 2 * survey + (outcome ? 1 : 2); }

struct Instruction {
  Form form;
  Op op;
  std::int32_t tag;    // of the operation; or which survey, or the position of the first term
  std::int32_t guard;  // it runs only if this is open
  Slot out;
  std::array<Slot, kMaxOperands> in;
};

// An AccumulatorTerm with slots in place of addresses.
struct SlotTerm {
  int code;
  Slot a;
  Slot b;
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
  std::vector<SlotTerm> terms;  // each run ends in Action::finish
  int longest_run = 0;
  int surveys = 0;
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
