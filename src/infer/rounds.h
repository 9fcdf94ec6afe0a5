// Long work is done in rounds, between which R can save it, send it to a worker or give it up.
//
// A method's `advance(state, deadline)` takes at least one step, and stops after the first step
// that ends past the deadline. The state is plain data, and each step's random numbers are keyed by
// its place in the work, so no result depends on where a round ends or on which thread runs it.
#ifndef RECKON_INFER_ROUNDS_H
#define RECKON_INFER_ROUNDS_H

#include <algorithm>
#include <chrono>
#include <functional>

#include "core/constants.h"
#include "core/crew.h"

namespace reckon {

class Deadline {
 public:
  explicit Deadline(double seconds_from_now) : end_(now() + seconds_from_now) {}
  static Deadline never() { return Deadline(kInf); }

  double seconds_left() const { return end_ - now(); }
  bool passed() const { return seconds_left() <= 0; }

 private:
  static double now() {
    const auto since_epoch = std::chrono::steady_clock::now().time_since_epoch();
    return std::chrono::duration<double>(since_epoch).count();
  }

  double end_;
};

// Is told the share of the work that is done.
using ProgressReport = std::function<void(double)>;

// A method that works in steps. It holds its target and its settings, and the state holds the rest.
template <class State>
class Stepwise {
 public:
  virtual ~Stepwise() = default;

  // 1 once the work is finished.
  virtual double share_done(const State& state) const = 0;

  // Gives whether the work is finished.
  bool advance(State& state, Deadline deadline) {
    while (share_done(state) < 1) {
      step(state);
      if (deadline.passed()) break;
    }
    return share_done(state) >= 1;
  }

  // For work that is not saved on the way.
  State finish(State state, const ProgressReport& report) {
    while (!advance(state, Deadline(kSecondsBetweenReports))) report(share_done(state));
    return state;
  }

 private:
  static constexpr double kSecondsBetweenReports = 0.1;

  virtual void step(State& state) = 0;
};

// How threads are shared out among tasks such as chains or starts.
struct ThreadPlan {
  int crew;      // the threads that take tasks
  int per_task;  // those that each of them may use for series or particles
};

// Work that calls R is not `thread_safe`.
inline ThreadPlan plan_threads(int threads, int tasks, bool thread_safe) {
  if (!thread_safe) return {1, 1};
  const int crew = std::max(std::min(threads, tasks), 1);
  return {crew, std::max(threads / crew, 1)};
}

// Advances one task until a deadline, with the target that belongs to `worker`, which is below the
// crew's size. Gives whether the task is finished.
using AdvanceTask = std::function<bool(int worker, int task, Deadline deadline)>;

// Gives the tasks short turns on the crew's threads until all are finished or the deadline has
// passed. Each gets at least one turn, and none is on two threads at once.
void advance_tasks(Crew& crew, int tasks, Deadline deadline, const AdvanceTask& advance);

}  // namespace reckon

#endif
