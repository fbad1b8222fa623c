#include "fit/solvers/quasi_newton.hpp"

namespace fastlogit {

void Secants::add(const Point& from, const Point& to) {
  std::size_t memory = 30;  // pairs, of which fewer are kept if they are long
  if (to.coefficients.size() > 10000) memory = 8;
  if (to.coefficients.size() > 100000) memory = 3;
  Pair pair{plus_scaled(to.coefficients, -1, from.coefficients),
            plus_scaled(from.sums.gradient, -1, to.sums.gradient), 0};
  pair.curvature = dot(pair.step, pair.gradient_change);
  if (!(pair.curvature > 0)) return;
  pairs_.push_back(std::move(pair));
  if (pairs_.size() > memory) pairs_.pop_front();
}

// The two-loop recursion (Nocedal, 1980).
Vector Secants::step(const std::function<Vector(const Vector&)>& solve_seed, Vector gradient,
                     bool rescales) const {
  Vector shares(pairs_.size());
  for (Index k = length(pairs_) - 1; k >= 0; --k) {
    shares[k] = dot(pairs_[k].step, gradient) / pairs_[k].curvature;
    add_scaled(gradient, -shares[k], pairs_[k].gradient_change);
  }
  Vector result = solve_seed(gradient);
  if (rescales && !pairs_.empty())
    scale(result, pairs_.back().curvature /
                      dot(pairs_.back().gradient_change, solve_seed(pairs_.back().gradient_change)));
  for (Index k = 0; k < length(pairs_); ++k)
    add_scaled(result, shares[k] - dot(pairs_[k].gradient_change, result) / pairs_[k].curvature,
               pairs_[k].step);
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
