#include "infer/rounds.h"

#include <deque>
#include <mutex>
#include <optional>

namespace reckon {
namespace {

// Short enough that the tasks keep abreast and the threads finish together.
constexpr double kTurnSeconds = 0.01;

// The tasks that wait for a turn.
class TaskQueue {
 public:
  TaskQueue(int tasks, Deadline deadline) : first_turns_(tasks), deadline_(deadline) {
    for (int task = 0; task < tasks; ++task) waiting_.push_back(task);
  }

  std::optional<int> take() {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (closed_ || waiting_.empty()) return std::nullopt;
    if (first_turns_ == 0 && deadline_.passed()) return std::nullopt;
    if (first_turns_ > 0) --first_turns_;
    const int task = waiting_.front();
    waiting_.pop_front();
    return task;
  }

  void put_back(int task) {
    const std::lock_guard<std::mutex> lock(mutex_);
    waiting_.push_back(task);
  }

  void close() {
    const std::lock_guard<std::mutex> lock(mutex_);
    closed_ = true;
  }

 private:
  std::mutex mutex_;
  std::deque<int> waiting_;
  int first_turns_;
  Deadline deadline_;
  bool closed_ = false;
};

}  // namespace

void advance_tasks(Crew& crew, int tasks, Deadline deadline, const AdvanceTask& advance) {
  TaskQueue queue(tasks, deadline);
  const std::function<void()> poll = crew.poller();
  crew.each(crew.size(), [&](int worker, int /*share*/) {
    try {
      while (const std::optional<int> task = queue.take()) {
        const Deadline turn(std::min(kTurnSeconds, deadline.seconds_left()));
        if (!advance(worker, *task, turn)) queue.put_back(*task);
        poll();
      }
    } catch (...) {
      queue.close();
      throw;
    }
  });
}

}  // namespace reckon
