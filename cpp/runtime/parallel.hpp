// Threads and interruption. Threads last for one call, so nothing is left behind to break after fork.
#pragma once

#include <functional>

#include "runtime/types.hpp"

namespace fastlogit {

// While one lives, long computations on this thread call `check` some ten times a second. It stops them by
// throwing.
class InterruptScope {
 public:
  explicit InterruptScope(void (*check)());
  ~InterruptScope();
  InterruptScope(const InterruptScope&) = delete;
  InterruptScope& operator=(const InterruptScope&) = delete;

 private:
  void (*outer_)();
};

// Throws if the user has interrupted, or if another share of any parallel_for around it has failed.
void poll_interrupt();

// Runs task(0) ... task(shares - 1), one thread each, and rethrows the first failure.
void parallel_for(int shares, const std::function<void(int)>& task);

// How many threads to give `work` multiply-adds: starting one costs as much as some 100,000 of them.
inline int threads_for(double work, int most) {
  return static_cast<int>(std::clamp(work / 1e6, 1.0, static_cast<double>(std::max(most, 1))));
}

// The start of share k of n items. Shares begin on multiples of 64, so that they hold whole vectors.
inline Index share_start(Index n, int shares, int k) { return std::min(n, round_up(n / shares + 1, 64) * k); }

}  // namespace fastlogit
