// Which columns can be estimated.
//
// X'WX cannot tell a column whose residual on the others is 1e-7 of it from an exact combination. So a column
// with a small pivot is replaced by its residual on the earlier ones, computed row by row, and the rows are
// read again (the idea of CholeskyQR2). Only then is it called aliased.
#pragma once

#include "fit/model.hpp"
#include "pass/kinds/design.hpp"

namespace fastlogit {

// A column is aliased if its residual on the earlier columns is at most this share of its centred norm.
constexpr double kAliasTolerance = 1e-7;
// The tolerance under separation, where only exact dependence counts.
constexpr double kTieTolerance = 1e-11;

constexpr Index kAllNullVectors = std::numeric_limits<Index>::max();

struct Dependence {
  Index column;
  Vector null_vector;  // centred coefficients, 1 at `column`, whose linear predictor is 0 in every row
};

struct Rank {
  Derivatives sums;  // the answer to the request, in the final basis
  std::vector<Dependence> dependences;
  // One combination of all the dependences' null vectors, or nothing if there are none. Its weights are
  // irregular, so that a row which is orthogonal to it is, but for a coincidence, orthogonal to them all. It
  // changes the linear predictor of any other row by about 1, and that of these rows by about 1e-7 at most.
  Vector null_direction;
};

// Either direction may be empty, which stands for 0.
inline void add_direction(Vector& sum, const Vector& more) {
  if (more.empty()) return;
  sum.resize(more.size());
  add_scaled(sum, 1, more);
}

// Removes aliased columns from the model and preconditions the weak ones. `coefficients`, unless empty, is
// rewritten to give the same linear predictor. The first `null_vectors` dependences get theirs.
Rank reveal_rank(Model& model, passes::Design request, double tolerance, Vector& coefficients,
                 Index null_vectors);
// The same with every row weighted alike, and no penalty.
Rank reveal_support(Model& model, double tolerance, Vector& coefficients, Index null_vectors);

}  // namespace fastlogit
