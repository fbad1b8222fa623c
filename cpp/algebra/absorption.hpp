// Solves with the block of X'WX that belongs to several absorbed factors.
//
// The first factor, which should be the largest, is eliminated exactly. The other factors' levels are found
// by conjugate gradients, for eight right sides at once, and their matrix is never formed: a product with it
// is one sweep over the combinations. The diagonal preconditions it until that proves slow, as it does when
// the levels are badly connected; then an approximate Cholesky factor takes over.
#pragma once

#include <memory>

#include "algebra/laplacian.hpp"
#include "pass/derivatives.hpp"

namespace fastlogit {

// The regressions of some columns on the factors.
struct Projection {
  UnfilledMatrix means;       // cells by columns; then the solution for the gradient; then padding
  Matrix explained;           // what the factors take from the columns' cross-products, in the lower triangle
  Vector explained_gradient;  // and from their gradient
  bool is_finished = true;    // every solve reached its tolerance
};

// Lives as long as a fit, since each solve starts from the last one's answer and keeps its preconditioner.
class Absorption {
 public:
  // Residuals of this share leave errors far below the standard errors' last digits, however bad the graph.
  static constexpr double kExact = 1e-9;
  static constexpr double kRough = 3e-2;  // enough for a start

  Absorption(std::shared_ptr<const Combinations> combinations, int threads);
  ~Absorption();

  // `least_diagonal`, unless empty, raises the cells' diagonal.
  std::shared_ptr<const Projection> project(const Derivatives& sums, const Indices& columns,
                                            const Vector& least_diagonal, double tolerance);
  // The part of some cell values that changes no row of positive weight.
  Vector null_part(const Derivatives& sums, const double* cells);

 private:
  class System;
  struct Cache;

  std::unique_ptr<Cache> cache_;
};

}  // namespace fastlogit
