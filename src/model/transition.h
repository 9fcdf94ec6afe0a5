// Moves a cloud over an interval, from one observation time to the next.
//
// A transition takes the particles and the steps of the interval, and leaves the particles at its
// end. It keeps only work space. The method that uses it supplies the noise, and may steer and
// check each step, by way of a `Transition::Driver`.
#ifndef RECKON_MODEL_TRANSITION_H
#define RECKON_MODEL_TRANSITION_H

#include <memory>

#include "model/spans.h"

namespace reckon {

class Transition {
 public:
  class Driver {
   public:
    virtual ~Driver() = default;
    // Gives the noise of the next step.
    virtual Noise begin_step() = 0;
    // Gives the states from which a span is to move. Several threads may call this at once,
    virtual Columns before_span(int /*worker*/, Span /*span*/, Columns states) { return states; }
    // and this.
    virtual void after_span(const Stage& stage, Span span, Columns before, Columns after) = 0;
    virtual void end_step(const double* step_inputs) = 0;
  };

  virtual ~Transition() = default;
  // Takes `count` steps, from the record `first`. Only the carried columns keep their meaning.
  virtual void move(Table& particles, StepInputs steps, int first, int count, Driver& driver) = 0;
};

// The model and the spans must outlive the transition.
std::unique_ptr<Transition> make_transition(Model& model, const Spans& spans);

}  // namespace reckon

#endif
