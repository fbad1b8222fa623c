// Passes for many penalised fits at once. The rows' clusters stand for folds, and a fit may leave one out.
#pragma once

#include "pass/tally.hpp"

namespace fastlogit::passes {

constexpr Index kNoFold = -1;
// The largest log-odds of a row that is held out. As in cv.glmnet, no probability counts as below 1e-5.
constexpr double kSurestHeldOut = 11.512915464920228;

struct MatrixSums {
  Matrix table;

  auto fields() { return std::tie(table); }
  void operator+=(const MatrixSums& other) { add_sums(table.values, other.table.values); }
};

// A row for each fold: the deviance of a perfect fit; then each column's weighted sum; then its sum of
// squares.
struct FoldMoments {
  using Sums = MatrixSums;

  std::unique_ptr<Tally<Sums>> tally(const Shape& shape) const;
};

// A row for each fit: these two, and then its gradient.
struct Gradients {
  using Sums = MatrixSums;
  enum Place { deviance, weight, gradient };

  Matrix coefficients;  // a row for each fit
  Indices folds;

  auto fields() { return std::tie(coefficients, folds); }
  std::unique_ptr<Tally<Sums>> tally(const Shape& shape) const;
};

// One row, with each fit's deviance on the rows of its fold.
struct HeldOutDeviances {
  using Sums = MatrixSums;

  Matrix coefficients;  // a row for each fit
  Indices folds;        // in ascending order

  auto fields() { return std::tie(coefficients, folds); }
  std::unique_ptr<Tally<Sums>> tally(const Shape& shape) const;
};

// X'WX of just some columns, which are in ascending order and begin with the constant.
struct SomeInformation {
  using Sums = MatrixSums;

  Vector coefficients;
  Indices columns;
  Index fold = kNoFold;

  auto fields() { return std::tie(coefficients, columns, fold); }
  std::unique_ptr<Tally<Sums>> tally(const Shape& shape) const;
};

}  // namespace fastlogit::passes
