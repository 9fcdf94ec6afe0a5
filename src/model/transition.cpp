#include "model/transition.h"

#include <algorithm>
#include <utility>
#include <vector>

namespace reckon {

namespace {

bool are_all_alike(Columns states, int columns, int count) {
  for (int column = 0; column < columns; ++column) {
    const double* values = states[column];
    if (!std::equal(values + 1, values + count, values)) return false;
  }
  return true;
}

// One run of `step` for each step of the schedule. A solver or an event simulation takes its own
// steps within that run.
class FixedSteps final : public Transition {
 public:
  FixedSteps(Model& model, const Spans& spans)
      : stage_(model.stage(Block::step)),
        shape_(stage_.shape()),
        may_share_(shape_.noiseless && model.code().by_particle == nullptr &&
                   spans.particles() > kGroup),
        spans_(spans),
        next_(spans.particles(), model.columns),
        shared_(spans.workers()) {}

  void move(Table& particles, StepInputs steps, int first, int count, Driver& driver) override {
    for (int step = first; step < first + count; ++step) {
      stage_.prepare(steps[step], driver.begin_step());
      for (SharedStep& shared : shared_) shared.after.clear();
      spans_.each([&](int worker, Span span) {
        const Columns before = driver.before_span(worker, span, particles.view().from(span.first));
        const Columns after = next_.view().from(span.first);
        if (may_share_ && are_all_alike(before, shape_.reads.states, span.count)) {
          run_once(worker, span, before, after);
        } else {
          stage_.run(worker, span, before, after);
        }
        driver.after_span(stage_, span, before, after);
      });
      std::swap(particles, next_);
      driver.end_step(steps[step]);
    }
  }

 private:
  // A state that many particles have, and where this step takes it.
  struct SharedStep {
    std::vector<double> before;
    std::vector<double> after;
  };

  void run_once(int worker, Span span, Columns before, Columns after) {
    SharedStep& shared = shared_[worker];
    shared.before.resize(shape_.reads.states);
    for (int column = 0; column < shape_.reads.states; ++column) {
      const double value = before[column][0];
      if (std::exchange(shared.before[column], value) != value) shared.after.clear();
    }
    if (shared.after.empty()) {
      stage_.run(worker, {span.first, 1}, before, after);
      for (int column = 0; column < shape_.outputs; ++column) {
        shared.after.push_back(after[column][0]);
      }
    }
    for (int column = 0; column < shape_.outputs; ++column) {
      std::fill_n(after[column], padded(span.count), shared.after[column]);
    }
  }

  Stage& stage_;
  StageShape shape_;
  bool may_share_;
  const Spans& spans_;
  Table next_;
  std::vector<SharedStep> shared_;  // for each worker
};

}  // namespace

std::unique_ptr<Transition> make_transition(Model& model, const Spans& spans) {
  return std::make_unique<FixedSteps>(model, spans);
}

}  // namespace reckon
