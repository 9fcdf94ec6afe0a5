#include "core/team.h"

#include <algorithm>
#include <stdexcept>
#include <system_error>
#include <utility>

namespace reckon {
namespace {

using namespace std::chrono_literals;

// Waits are usually microseconds, too short to sleep through; longer ones give the core away.
template <class Condition>
void wait_until(const Condition& ready) {
  for (std::int64_t attempt = 0; !ready(); ++attempt) {
    if (attempt > 30'000) {
      std::this_thread::sleep_for(50us);
    } else if (attempt > 20'000) {
      std::this_thread::yield();
    }
  }
}

}  // namespace

Team::Team(int threads, std::function<void()> poll)
    : poll_(std::move(poll)), claims_(std::max(threads, 1)) {
  failures_.resize(std::max(threads, 1));
  threads_.reserve(failures_.size());
  try {
    for (int worker = 1; worker < threads; ++worker) {
      threads_.emplace_back([this, worker] { serve(worker); });
    }
  } catch (const std::system_error&) {
    // Results do not depend on the number of threads, so go on with those that started.
    failures_.resize(threads_.size() + 1);
  }
}

Team::~Team() { stop(); }

void Team::stop() {
  stopping_ = true;
  round_.fetch_add(1, std::memory_order_release);
  for (std::thread& thread : threads_) thread.join();
}

bool Team::claim(int worker, std::uint64_t round) {
  std::uint64_t unclaimed = round - 1;
  return claims_[worker].compare_exchange_strong(unclaimed, round);
}

void Team::do_share(int worker, bool on_caller) {
  try {
    (*job_)(worker, on_caller);
  } catch (...) {
    failures_[worker] = std::current_exception();
    if (worker == 0) abandoned_.store(true, std::memory_order_relaxed);
  }
  busy_.fetch_sub(1, std::memory_order_release);
}

void Team::serve(int worker) {
  for (std::uint64_t seen = 0;;) {
    wait_until([&] { return round_.load(std::memory_order_acquire) != seen; });
    seen = round_.load(std::memory_order_acquire);
    if (stopping_) return;
    if (claim(worker, seen)) do_share(worker, false);
  }
}

void Team::run(const std::function<void(int, bool)>& job) {
  job_ = &job;
  abandoned_.store(false, std::memory_order_relaxed);
  busy_.store(size(), std::memory_order_relaxed);
  const std::uint64_t round = round_.fetch_add(1, std::memory_order_release) + 1;
  do_share(0, true);
  // On a busy machine a worker may have no core, and waiting for it would cost a whole time slice.
  for (int worker = 1; worker < size(); ++worker) {
    if (claim(worker, round)) do_share(worker, true);
  }
  wait_until([&] { return busy_.load(std::memory_order_acquire) == 0; });
  std::exception_ptr first;
  for (std::exception_ptr& failure : failures_) {
    if (!first) first = failure;
    failure = nullptr;
  }
  if (first) std::rethrow_exception(first);
}

const Team::Working*& Team::Working::innermost() {
  thread_local const Working* working = nullptr;
  return working;
}

Team::Working::Working(Team& own, bool is_caller)
    : team(own), on_caller(is_caller), outer(std::exchange(innermost(), this)) {}

Team::Working::~Working() { innermost() = outer; }

void Team::keep_alive() {
  const Working* working = Working::innermost();
  if (working == nullptr) return;
  if (working->on_caller) return working->team.check_clock();
  // The first worker's own exception is the one that comes out.
  if (working->team.abandoned_.load(std::memory_order_relaxed)) {
    throw std::runtime_error("the work was abandoned");
  }
}

// Reading the clock after every quick task would cost as much as a tenth of it.
void Team::check_clock() {
  const Clock::time_point now = Clock::now();
  countdown_ = now - last_check_ < 10ms ? 8 : 1;
  last_check_ = now;
  if (now - last_poll_ < 50ms) return;
  last_poll_ = now;
  if (poll_) poll_();
}

}  // namespace reckon
