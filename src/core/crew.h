// Threads that each run whole jobs, such as replicates or chains, with teams of one inside them.
#ifndef RECKON_CORE_CREW_H
#define RECKON_CORE_CREW_H

#include <atomic>
#include <exception>
#include <functional>
#include <thread>
#include <utility>

#include "core/team.h"

namespace reckon {

class Crew {
 public:
  Crew(int threads, std::function<void()> poll)
      : poll_(std::move(poll)), team_(threads, poller()) {}

  int size() const { return team_.size(); }

  // For the inner teams. It polls on the calling thread, and stops the others once that has thrown.
  std::function<void()> poller() {
    return [this] {
      if (std::this_thread::get_id() != caller_) {
        if (interrupted_) throw Abandoned();
        return;
      }
      try {
        poll_();
      } catch (...) {
        interrupted_ = true;
        throw;
      }
    };
  }

  template <class Work>
  void each(int tasks, const Work& work) {
    team_.each(tasks, [&](int worker, int task) {
      try {
        if (!interrupted_) work(worker, task);
      } catch (const Abandoned&) {
        return;  // the calling thread has the reason
      }
    });
  }

 private:
  struct Abandoned : std::exception {};

  std::function<void()> poll_;
  std::thread::id caller_ = std::this_thread::get_id();
  std::atomic<bool> interrupted_{false};
  Team team_;
};

}  // namespace reckon

#endif
