// A model as the methods see it, and the times that it is run over.
#ifndef RECKON_MODEL_MODEL_H
#define RECKON_MODEL_MODEL_H

#include <cstdint>
#include <memory>
#include <vector>

#include "graph/stage.h"

namespace reckon {

// The values that all particles share, one record per step or row. It does not own them.
struct StepInputs {
  const double* data = nullptr;
  int width = 0;
  int count = 0;

  const double* operator[](std::int64_t record) const { return data + record * width; }
};

// One distinct time: the steps that lead to it and the rows that belong to it.
struct Extent {
  int steps;
  int rows;
};

struct Schedule {
  StepInputs start;  // one record, for `init`
  StepInputs steps;
  StepInputs rows;
  std::vector<bool> skipped;  // for each row: there is nothing to score or carry
  std::vector<Extent> visits;
};

// How far a run has got through its schedule.
struct Position {
  int visit = 0;
  int step = 0;
  int row = 0;
};

// Throws Malformed unless the stage reads no more than this, and gives just that many outputs.
void check_stage(const Stage& stage, int states, int step_inputs, int outputs);

struct Model {
  int columns = 0;  // values per particle
  // These two give the first `carried` columns; the rest are rewritten by `observe`.
  int carried = 0;
  std::unique_ptr<Stage> init;
  std::unique_ptr<Stage> step;
  // Gives the log density if `scores`, then the new values of the `written` columns.
  std::unique_ptr<Stage> observe;
  bool scores = false;
  std::vector<int> written;

  // Throws Malformed unless the stages, the columns and the schedule fit together.
  void check(const Schedule& schedule) const;
  Stage& stage(Block block) const {
    return *(block == Block::init ? init : block == Block::step ? step : observe);
  }
  // Throws Malformed if the block is a callback.
  CompiledStage& compiled(Block block) const;
  // The columns that a block's outputs go to, when it does not score.
  std::vector<int> targets(Block block) const;
  // What the three stages need between them.
  StageShape shape() const;
};

}  // namespace reckon

#endif
