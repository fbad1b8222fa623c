// The marginal likelihood of one random intercept, and its first two derivatives, by quadrature.
//
// A level's likelihood is the integral of f(u) = p(y | eta + sd u) times the standard normal density. The
// rule is the trapezoidal one, on evenly spaced nodes about the mode. For such an integrand its error falls
// exponentially as the nodes close up (Trefethen and Weideman, 2014), also where f is a step and
// Gauss-Hermite nodes fail. It checks itself: nodes are added until f is negligible at both ends, and their
// spacing is halved until every other node alone gives nearly the same sum.
//
// With s(u) the score of the rows given u, the marginal score is the posterior mean of s. The information is
// the posterior mean of the rows' own, less the posterior variance of s (Louis, 1982).
#pragma once

#include "pass/derivatives.hpp"

namespace fastlogit::passes {

struct Quadrature {
  // The gradient and the information have the standard deviation after the columns.
  using Sums = Derivatives;

  Vector coefficients;
  double sd = 0;

  auto fields() { return std::tie(coefficients, sd); }
  std::unique_ptr<Tally<Sums>> tally(const Shape& shape) const;
};

}  // namespace fastlogit::passes
