#include "model/transition.h"

#include <utility>

namespace reckon {

namespace {

// One run of `step` for each step of the schedule: a model in discrete time, or Euler's method.
class FixedSteps final : public Transition {
 public:
  FixedSteps(Model& model, const Spans& spans)
      : stage_(model.stage(Block::step)), spans_(spans), next_(spans.particles(), model.columns) {}

  void move(Table& particles, StepInputs steps, int first, int count, Driver& driver) override {
    for (int step = first; step < first + count; ++step) {
      stage_.prepare(steps[step], driver.begin_step());
      spans_.each([&](int worker, Span span) {
        const Columns before = driver.before_span(worker, span, particles.view().from(span.first));
        const Columns after = next_.view().from(span.first);
        stage_.run(worker, span, before, after);
        driver.after_span(stage_, span, before, after);
      });
      std::swap(particles, next_);
      driver.end_step(steps[step]);
    }
  }

 private:
  Stage& stage_;
  const Spans& spans_;
  Table next_;
};

}  // namespace

std::unique_ptr<Transition> make_transition(Model& model, const Spans& spans) {
  return std::make_unique<FixedSteps>(model, spans);
}

}  // namespace reckon
