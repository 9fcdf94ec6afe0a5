// Threads that live for one call. They are plain std::thread, which works on macOS and after
// fork().
#ifndef RECKON_CORE_TEAM_H
#define RECKON_CORE_TEAM_H

#include <atomic>
#include <chrono>
#include <cstdint>
#include <exception>
#include <functional>
#include <thread>
#include <vector>

namespace reckon {

class Team {
 public:
  // `poll` runs every so often on the calling thread, and may throw to abandon the work.
  Team(int threads, std::function<void()> poll);
  ~Team();
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;

  int size() const { return static_cast<int>(failures_.size()); }

  // Calls work(worker, task) for each task. Every worker takes a run of consecutive tasks, so of
  // several exceptions the one that comes out is that of the first task, as on one thread.
  template <class Work>
  void each(int tasks, const Work& work) {
    const auto share = [&](int worker, bool on_caller) {
      const auto bound = [&](std::int64_t i) { return static_cast<int>(tasks * i / size()); };
      const int end = bound(worker + 1);
      const Working working(*this, on_caller);
      for (int task = bound(worker); task < end; ++task) {
        work(worker, task);
        if (on_caller) tick();
        if (worker > 0 && abandoned_.load(std::memory_order_relaxed)) return;
      }
    };
    if (size() == 1) {
      share(0, true);
    } else if (tasks == 1) {
      const Working working(*this, true);
      work(0, 0);
    } else {
      run(std::cref(share));
    }
  }

  // Polls if it is time to. For long loops on the calling thread.
  void tick() {
    if (--countdown_ <= 0) check_clock();
  }

  // For a task that may run long, on whichever thread. It throws if the work is to be abandoned.
  static void keep_alive();

 private:
  using Clock = std::chrono::steady_clock;

  // Notes, while it lives, which team this thread is working for.
  struct Working {
    Working(Team& own, bool is_caller);
    ~Working();
    Working(const Working&) = delete;
    Working& operator=(const Working&) = delete;

    static const Working*& innermost();

    Team& team;
    bool on_caller;
    const Working* outer;
  };

  void run(const std::function<void(int, bool)>& job);
  bool claim(int worker, std::uint64_t round);
  void do_share(int worker, bool on_caller);
  void serve(int worker);
  void stop();
  void check_clock();

  // Workers watch these, so they get a cache line that is written once a round.
  alignas(64) std::atomic<std::uint64_t> round_{0};
  const std::function<void(int, bool)>* job_ = nullptr;
  std::vector<std::exception_ptr> failures_;
  std::atomic<bool> abandoned_{false};
  std::atomic<bool> stopping_{false};

  alignas(64) std::atomic<int> busy_{0};
  int countdown_ = 1;
  std::function<void()> poll_;
  Clock::time_point last_check_ = Clock::now();
  Clock::time_point last_poll_ = last_check_;
  std::vector<std::atomic<std::uint64_t>> claims_;  // the last round in which each share was taken
  std::vector<std::thread> threads_;
};

}  // namespace reckon

#endif
