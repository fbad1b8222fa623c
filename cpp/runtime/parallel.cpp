#include "runtime/parallel.hpp"

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>

namespace fastlogit {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kPollInterval = std::chrono::milliseconds(100);

struct Abandoned {};

thread_local void (*interrupt_check)() = nullptr;
thread_local Clock::time_point last_check;
thread_local const std::atomic<bool>* sibling_failed = nullptr;

class Team {
 public:
  // Failures are kept for the caller: an exception that leaves a thread would end the process.
  template <class Task>
  void attempt(const Task& task) {
    const auto* outer = sibling_failed;
    sibling_failed = &failed_;
    try {
      task();
    } catch (const Abandoned&) {
    } catch (...) {
      const std::lock_guard<std::mutex> lock(mutex_);
      if (!error_) error_ = std::current_exception();
      failed_ = true;
    }
    sibling_failed = outer;
  }

  void report_done() {
    const std::lock_guard<std::mutex> lock(mutex_);
    ++done_;
    changed_.notify_one();
  }

  bool wait_briefly_for(Index count) {
    std::unique_lock<std::mutex> lock(mutex_);
    return changed_.wait_for(lock, kPollInterval, [&] { return done_ == count; });
  }

  void rethrow() const {
    if (error_) std::rethrow_exception(error_);
  }

 private:
  std::atomic<bool> failed_{false};
  std::mutex mutex_;
  std::condition_variable changed_;
  std::exception_ptr error_;
  Index done_ = 0;
};

}  // namespace

InterruptScope::InterruptScope(void (*check)()) : outer_(interrupt_check) {
  interrupt_check = check;
  last_check = Clock::now();
}

InterruptScope::~InterruptScope() { interrupt_check = outer_; }

void poll_interrupt() {
  if (sibling_failed && sibling_failed->load(std::memory_order_relaxed)) throw Abandoned{};
  if (!interrupt_check || Clock::now() - last_check < kPollInterval) return;
  interrupt_check();
  last_check = Clock::now();
}

void parallel_for(int shares, const std::function<void(int)>& task) {
  if (shares <= 1) return task(0);
  Team team;
  std::vector<std::thread> threads;
  threads.reserve(shares - 1);
  int started = 1;
  try {
    for (; started < shares; ++started)
      threads.emplace_back([&, started] {
        team.attempt([&] { task(started); });
        team.report_done();
      });
  } catch (const std::exception&) {
    // No more threads are to be had. This one does the remaining shares, and the answer is the same.
  }
  team.attempt([&] {
    task(0);
    for (int k = started; k < shares; ++k) task(k);
    while (!team.wait_briefly_for(length(threads))) poll_interrupt();
  });
  for (auto& thread : threads) thread.join();
  team.rethrow();
}

}  // namespace fastlogit
