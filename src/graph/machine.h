// Runs a program over particles, one instruction at a time over a block that stays in cache.
#ifndef RECKON_GRAPH_MACHINE_H
#define RECKON_GRAPH_MACHINE_H

#include <vector>

#include "core/buffer.h"
#include "core/noise.h"
#include "graph/program.h"

namespace reckon {

class Machine {
 public:
  // The program must outlive the machine.
  Machine(const Program& program, const Kernels& kernels);

  const Program& program() const { return program_; }

  // Makes room for this many threads to call run() at once.
  void reserve(int workers);
  // Each computes what all particles share; the arrays hold as many values as the program reads.
  void set_parameters(const double* parameters);
  void set_step_inputs(const double* step_inputs);

  // `in` and `out` start at span.first, which is a multiple of kGroup, and must not overlap.
  void run(int worker, Span span, const Noise& noise, Columns in, Columns out) const;

 private:
  // What one thread writes as it runs.
  struct Workspace {
    Table temporaries;
    Buffer<AccumulatorTerm> terms;
    Buffer<bool> open;  // for each guard
  };
  class Pass;

  void run_shared(const Section& section, const double* values);

  const Program& program_;
  const Kernels& kernels_;
  Buffer<double> shared_;
  int tile_;
  std::vector<Workspace> workspaces_;
};

}  // namespace reckon

#endif
