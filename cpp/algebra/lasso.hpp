// The lasso's own problem: a quadratic, plus penalties on the size of each coefficient.
#pragma once

#include "runtime/types.hpp"

namespace fastlogit {

// Minimises, over the step d: -gradient'd + d'curvature d / 2 + sum(l1 |b + d|) + sum(l2 (b + d)^2) / 2.
// A coefficient whose l1 is infinite, or that has no curvature, stays at 0 or where it is.
struct LassoProblem {
  Matrix curvature;  // symmetric
  Vector gradient, coefficients, l1, l2;
  bool first_is_intercept = false;  // it is then swept out, since it would slow the descent
  double gain = 1e-7;  // what may be left of the start's distance from the conditions for an optimum
};

struct LassoStep {
  Vector change;  // exactly minus the coefficient, where that becomes 0
  bool is_solved;
};

LassoStep solve_lasso(LassoProblem problem);

// The score less the nearest subgradient of l1 |b|. It is 0 where the Karush-Kuhn-Tucker conditions hold.
inline double kkt_residual(double score, double coefficient, double l1) {
  return coefficient != 0 ? score - std::copysign(l1, coefficient) : score - std::clamp(score, -l1, l1);
}

}  // namespace fastlogit
