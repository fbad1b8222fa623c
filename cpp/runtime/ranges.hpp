// Loops over many levels or coefficients, with a range of them on each thread. `work_each` is the time that
// one item takes, counted in multiply-adds. A short loop stays on the calling thread.
#pragma once

#include "runtime/parallel.hpp"

namespace fastlogit {

// The time to fetch a number that is not in cache, counted in multiply-adds.
constexpr double kFetch = 8;

// Calls task(first, last) for ranges that together make up 0 to n.
template <class Task>
void for_each_range(Index n, double work_each, int threads, const Task& task) {
  const int shares = threads_for(work_each * n, threads);
  if (shares == 1) return task(Index{0}, n);
  parallel_for(shares, [&](int k) { task(share_start(n, shares, k), share_start(n, shares, k + 1)); });
}

// Combines the ranges' results in their order, by merge(total, next), so that the bits do not depend on
// timing.
template <class Task, class Merge>
auto reduce_ranges(Index n, double work_each, int threads, const Task& task, const Merge& merge) {
  const int shares = threads_for(work_each * n, threads);
  if (shares == 1) return task(Index{0}, n);
  std::vector<decltype(task(n, n))> results(shares);
  parallel_for(shares,
               [&](int k) { results[k] = task(share_start(n, shares, k), share_start(n, shares, k + 1)); });
  for (int k = 1; k < shares; ++k) merge(results[0], results[k]);
  return std::move(results[0]);
}

template <class Task>
double sum_over_ranges(Index n, double work_each, int threads, const Task& task) {
  return reduce_ranges(n, work_each, threads, task, [](double& total, double next) { total += next; });
}

inline double dot(const Vector& a, const Vector& b, int threads) {
  return sum_over_ranges(length(a), 2 * kFetch, threads, [&](Index first, Index last) {
    return dot(a.data() + first, b.data() + first, last - first);
  });
}

// Adds a multiple of `from` to `to`, and returns the result's product with `other`.
inline double add_scaled_and_dot(Vector& to, double factor, const Vector& from, const Vector& other,
                                 int threads) {
  return sum_over_ranges(length(to), 4 * kFetch, threads, [&](Index first, Index last) {
    constexpr Index kRun = 64;  // short, so that all three vectors stream from memory at once
    double product = 0;
    for (; first < last; first += kRun) {
      const Index count = std::min(kRun, last - first);
      add_scaled(to.data() + first, factor, from.data() + first, count);
      product += dot(to.data() + first, other.data() + first, count);
    }
    return product;
  });
}

}  // namespace fastlogit
