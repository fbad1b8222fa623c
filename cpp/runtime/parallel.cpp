#include "runtime/parallel.hpp"

#include <atomic>
#include <chrono>
#include <exception>
#include <mutex>

#include "runtime/team.hpp"

namespace fastlogit {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kPollInterval = std::chrono::milliseconds(100);

struct Abandoned {};

thread_local void (*interrupt_check)() = nullptr;
thread_local Clock::time_point last_check;
thread_local const std::atomic<bool>* sibling_failed = nullptr;

// Keeps the first failure of any share for the caller: an exception that leaves a thread would end the
// process.
class Failures {
 public:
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

  void rethrow() const {
    if (error_) std::rethrow_exception(error_);
  }

 private:
  std::atomic<bool> failed_{false};
  std::mutex mutex_;
  std::exception_ptr error_;
};

// Runs task(0) on this thread, and the other tasks on its team.
void share_out(int count, Failures& failures, const std::function<void(int)>& task) {
  if (count == 1) return failures.attempt([&] { task(0); });
  const std::shared_ptr<Team> held = Team::hold();
  Team& team = held->idle();
  const std::function<void(int)> job = [&](int place) { failures.attempt([&] { task(place + 1); }); };
  const int others = team.recruit(count - 1);
  team.start(others, job);
  failures.attempt([&] {
    task(0);
    // If too few threads were to be had, this one does the remaining tasks, and the answer is the same.
    for (int k = others + 1; k < count; ++k) task(k);
    while (!team.wait_briefly()) poll_interrupt();
  });
  team.finish();
}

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

// The shares are in groups, and the first thread of each starts and wakes the rest. No thread then has more
// to do before its own share than the caller has.
void parallel_for(int shares, const std::function<void(int)>& task) {
  constexpr int kGroup = 8;
  if (shares <= 1) return task(0);
  Failures failures;
  share_out((shares + kGroup - 1) / kGroup, failures, [&](int group) {
    const int first = group * kGroup;
    share_out(std::min(kGroup, shares - first), failures, [&](int place) { task(first + place); });
  });
  failures.rethrow();
}

}  // namespace fastlogit
