// A state-space model as the methods see it: `init` draws the states, `step` moves them, and
// `observe` scores or draws a row of data.
//
// A `ModelCode` holds the programs, which are lowered once and shared. A `Model` is that code
// loaded for one thread of work. It owns every stage that runs at its parameters, also those of
// proposals and derivatives, so one call changes the parameters of all.
#ifndef RECKON_MODEL_MODEL_H
#define RECKON_MODEL_MODEL_H

#include <memory>
#include <utility>
#include <vector>

#include "graph/stage.h"
#include "model/schedule.h"

namespace reckon {

// Throws Malformed unless the stage reads no more than this, and gives just that many outputs.
void check_shape(const StageShape& shape, int states, int step_inputs, int outputs);

// What each particle holds.
struct ModelLayout {
  int columns = 0;
  // `init` and `step` give this many leading columns; the rest are written by `observe`.
  int carried = 0;
  // `observe` gives the log density if `scores`, and then the new values of the `written` columns.
  bool scores = false;
  std::vector<int> written;
  std::vector<bool> angles;  // for each column

  // The columns that a block's outputs go to, when it does not score.
  std::vector<int> targets(Block block) const;
};

class ParticleParameters;

struct ModelCode : ModelLayout {
  SharedCode init;
  SharedCode step;
  SharedCode observe;
  std::vector<double> parameters;  // those that a model starts with
  const Kernels* kernels = nullptr;
  // Any parameters that differ between particles, which must outlive the model.
  const ParticleParameters* by_particle = nullptr;

  // Throws Malformed unless the stages, the columns and the schedule fit together.
  void check(const Schedule& schedule) const;
  // What the three stages need between them.
  StageShape shape() const;
  const SharedCode& block(Block block) const;
  // Throws Malformed if the block is a callback.
  const CompiledCode& compiled(Block block) const;
};

class Model : public ModelLayout {
 public:
  explicit Model(ModelCode code);

  const ModelCode& code() const { return code_; }
  const Kernels& kernels() const { return *code_.kernels; }
  const StageShape& shape() const { return shape_; }
  Stage& stage(Block block) const { return *stages_[static_cast<int>(block)].stage; }

  // A further stage that follows this model's parameters. The same code gives the same stage.
  Stage& load(const SharedCode& code);
  // The same for code that may be null.
  Stage* load_any(const SharedCode& code) { return code ? &load(code) : nullptr; }
  void set_parameters(const double* parameters);

 private:
  struct Loaded {
    SharedCode code;
    std::unique_ptr<Stage> stage;
  };

  Stage& add(const SharedCode& code);

  ModelCode code_;
  StageShape shape_;
  std::vector<Loaded> stages_;  // the three blocks come first
};

}  // namespace reckon

#endif
