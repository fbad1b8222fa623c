// What stands in for X'WX when that is too large to form: its diagonal, and its product with a vector.
#pragma once

#include "pass/cross_products.hpp"

namespace fastlogit::passes {

// As Likelihood, with only the diagonal and the constant's row of X'WX.
struct Diagonal {
  using Sums = Derivatives;

  Vector coefficients;

  auto fields() { return std::tie(coefficients); }
  std::unique_ptr<Tally<Sums>> tally(const Shape& shape) const;
};

// X'WX times `direction`, which comes back as the gradient.
struct Curvature {
  using Sums = Derivatives;

  Vector coefficients, direction;

  auto fields() { return std::tie(coefficients, direction); }
  std::unique_ptr<Tally<Sums>> tally(const Shape& shape) const;
};

}  // namespace fastlogit::passes
