// A filter of any kind.
//
// It takes a model and, one after another, any number of series. It gives each time's `Outcome`,
// and writes its estimates to a `FilterResult`. Its `state()` is plain data from which `restore()`
// goes on, to the same results as one run over all the rows. It keeps only work space from one
// series to the next, and serves one thread at a time.
//
//   filter.start(schedule, stream, &result);
//   if (saved) filter.restore(*saved);
//   while (!filter.done()) filter.step();
#ifndef RECKON_FILTER_FILTER_H
#define RECKON_FILTER_FILTER_H

#include <functional>
#include <memory>
#include <utility>

#include "core/errors.h"
#include "core/team.h"
#include "filter/result.h"
#include "model/model.h"

namespace reckon {

// Each kind of filter has its own.
struct FilterState {
  virtual ~FilterState() = default;

  template <class State>
  const State& as() const {
    const auto* state = dynamic_cast<const State*>(this);
    if (state == nullptr) throw Malformed("the saved state is of another kind of filter");
    return *state;
  }
};

class Filter {
 public:
  // All the series must have step inputs as wide as those of `layout`.
  Filter(ModelCode code, const Schedule& layout) : model_(std::move(code)), schedule_(layout) {}
  virtual ~Filter() = default;
  Filter(const Filter&) = delete;
  Filter& operator=(const Filter&) = delete;

  // For the series that are started after this.
  virtual void set_parameters(const double* parameters) { model_.set_parameters(parameters); }

  // Begins a series, from `init`. With no `result` it works out only the outcomes.
  void start(const Schedule& schedule, Stream stream, FilterResult* result = nullptr) {
    schedule_ = schedule;
    stream_ = stream;
    result_ = result;
    position_ = {};
    reset();
  }

  // Straight after start(), goes on from an earlier run instead.
  virtual void restore(const FilterState& state) = 0;

  // The times to come draw from this stream, if the filter can change its stream on the way.
  virtual void reseed(Stream /*stream*/) {}

  // Moves to the next observation time, and takes in its rows. Throws Fault or Breakdown where the
  // model is illegal.
  Outcome step() {
    const Outcome outcome = advance(schedule_.extent(position_.time));
    if (result_ != nullptr) result_->outcomes.push_back(outcome);
    ++position_.time;
    return outcome;
  }

  bool done() const { return position_.time == schedule_.times; }
  const Position& position() const { return position_; }
  const Model& model() const { return model_; }

  virtual std::unique_ptr<FilterState> state() const = 0;
  // The Monte Carlo variance of the log-likelihood so far; NaN where it cannot be told.
  virtual double loglik_variance() { return 0; }

 protected:
  virtual void reset() = 0;
  // Takes one time's steps and rows, and moves the position past them.
  virtual Outcome advance(Extent extent) = 0;

  Model model_;
  Schedule schedule_;
  Stream stream_;
  Position position_;
  FilterResult* result_ = nullptr;
};

// Makes filters of one kind, for one model, on any thread.
struct FilterMaker {
  // `size` is the number of particles, members or points. The team must outlive the filter.
  std::function<std::unique_ptr<Filter>(const Schedule& layout, int size, Team& team)> make;
  int size = 1;
  // The cost of a step or row, in additions, for each of `size`.
  double cost = 0;
  // Whether it calls nothing of R's, so that filters may run side by side.
  bool thread_safe = false;
  // How many of the allowed threads one filter of some size can use well.
  std::function<int(int allowed, int size)> inner_threads = [](int, int) { return 1; };
};

}  // namespace reckon

#endif
