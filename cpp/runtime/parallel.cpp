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

// Keeps the first failure of any share for the caller: an exception that leaves a thread would end the
// process.
class Failures {
 public:
  // Those of the parallel_for in which this thread has a share, if there is one.
  static inline thread_local const Failures* current = nullptr;

  template <class Task>
  void attempt(const Task& task) {
    const Failures* before = std::exchange(current, this);
    try {
      task();
    } catch (const Abandoned&) {
    } catch (...) {
      const std::lock_guard<std::mutex> lock(mutex_);
      if (!error_) error_ = std::current_exception();
      failed_ = true;
    }
    current = before;
  }

  // Whether a share has failed, here or in a parallel_for around this one.
  bool any() const { return failed_.load(std::memory_order_relaxed) || (outer_ && outer_->any()); }

  void rethrow() const {
    if (error_) std::rethrow_exception(error_);
    if (any()) throw Abandoned{};  // the work may be unfinished, and the outer loop has the cause
  }

 private:
  const Failures* const outer_ = current;
  std::atomic<bool> failed_{false};
  std::mutex mutex_;
  std::exception_ptr error_;
};

// Runs task(first) on this thread, and hands the rest of the range to its team: 1, 2, 4, ... tasks to each
// member, who does likewise. So no thread wakes more than the logarithm of their number, and the last to
// start has waited for no more wakings than the caller has made.
void share_out(int first, int last, Failures& failures, const std::function<void(int)>& task) {
  if (last - first == 1) return failures.attempt([&] { task(first); });
  int wanted = 0;
  while (first + (1 << wanted) < last) ++wanted;
  const std::function<void(int)> job = [&](int place) {
    failures.attempt(
        [&] { share_out(first + (1 << place), std::min(first + (2 << place), last), failures, task); });
  };
  const std::shared_ptr<Team> held = Team::hold();
  Team& team = held->idle();
  const int members = team.recruit(wanted);
  team.start(members, job);
  failures.attempt([&] {
    task(first);
    // If too few threads were to be had, this one does the remaining tasks, and the answer is the same.
    for (int k = first + (1 << members); k < last; ++k) task(k);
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
  if (Failures::current && Failures::current->any()) throw Abandoned{};
  if (!interrupt_check || Clock::now() - last_check < kPollInterval) return;
  interrupt_check();
  last_check = Clock::now();
}

void parallel_for(int shares, const std::function<void(int)>& task) {
  if (shares <= 1) return task(0);
  Failures failures;
  share_out(0, shares, failures, task);
  failures.rethrow();
}

}  // namespace fastlogit
