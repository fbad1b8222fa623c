#include "fit/solvers/quasi_newton.hpp"

#include "runtime/ranges.hpp"

namespace fastlogit {

void Secants::add(const Point& from, const Point& to) {
  std::size_t memory = 30;  // pairs, of which fewer are kept if they are long
  if (to.coefficients.size() > 10000) memory = 8;
  if (to.coefficients.size() > 100000) memory = 3;
  threads_ = to.sums.threads;
  Pair pair = std::move(spare_);
  pair.step.resize(to.coefficients.size());
  pair.gradient_change.resize(to.coefficients.size());
  pair.curvature = sum_over_ranges(length(pair.step), 6 * kFetch, threads_, [&](Index first, Index last) {
    for (Index k = first; k < last; ++k) {
      pair.step[k] = to.coefficients[k] - from.coefficients[k];
      pair.gradient_change[k] = from.sums.gradient[k] - to.sums.gradient[k];
    }
    return dot(pair.step.data() + first, pair.gradient_change.data() + first, last - first);
  });
  if (!(pair.curvature > 0)) return;
  pairs_.push_back(std::move(pair));
  if (pairs_.size() <= memory) return;
  spare_ = std::move(pairs_.front());
  pairs_.pop_front();
}

// The two-loop recursion (Nocedal, 1980). Each update of the vector also finds the product that the next
// needs. The last of a loop has no use for one, and takes it with the vector itself, which is in cache.
Vector Secants::step(const std::function<Vector(const Vector&)>& solve_seed, const Vector& gradient,
                     bool rescales) const {
  if (pairs_.empty()) return solve_seed(gradient);
  const Index newest = length(pairs_) - 1;
  Vector shares(pairs_.size());
  Vector side = gradient;
  double product = dot(pairs_[newest].step, side, threads_);
  for (Index k = newest; k >= 0; --k) {
    shares[k] = product / pairs_[k].curvature;
    const Vector& next = k > 0 ? pairs_[k - 1].step : side;
    product = add_scaled_and_dot(side, -shares[k], pairs_[k].gradient_change, next, threads_);
  }
  Vector result = solve_seed(side);
  if (const Vector& change = pairs_[newest].gradient_change; rescales)
    scale(result, pairs_[newest].curvature / dot(change, solve_seed(change), threads_));
  product = dot(pairs_[0].gradient_change, result, threads_);
  for (Index k = 0; k <= newest; ++k) {
    const Vector& next = k < newest ? pairs_[k + 1].gradient_change : result;
    product =
        add_scaled_and_dot(result, shares[k] - product / pairs_[k].curvature, pairs_[k].step, next, threads_);
  }
  return result;
}

bool QuasiNewton::observe(Derivatives sums, const NormalEquations& seed) {
  const bool first = step.empty();
  const bool accepted = first || no_worse(sums.deviance, best.sums.deviance) ||
                        (std::isfinite(sums.deviance) && dot(sums.gradient, step) >= 0);
  if (accepted) {
    Point reached{trial, std::move(sums)};
    if (!first) secants_.add(best, reached);
    best = std::move(reached);
    step = secants_.step(seed, best.sums.gradient, rescales_);
  } else {
    scale(step, 0.5);
  }
  trial = plus_scaled(best.coefficients, 1, step);
  return accepted;
}

}  // namespace fastlogit
