// Cholesky factorisation that takes columns in the order given and sets aside each one whose pivot is too
// small. Unlike pivoting by size, which column goes does not depend on rounding noise.
#pragma once

#include "runtime/types.hpp"

namespace fastlogit {

class Cholesky {
 public:
  Cholesky() = default;
  // Reads the lower triangle. Column j is set aside unless its squared pivot exceeds floors[j].
  Cholesky(Matrix matrix, const Vector& floors);

  Index size() const { return factor_.rows; }
  bool kept(Index j) const { return kept_[j]; }
  // What is left of diagonal entry j after the kept columns before it.
  double pivot(Index j) const { return pivots_[j]; }

  // These treat the columns set aside as absent, and give them zeros.
  void solve(Vector& right_side) const;
  void solve_rows(Matrix& right_sides) const;  // which must have zeros there already
  Matrix inverse() const;
  Matrix lower() const;  // the factor, with zeros above its diagonal
  // The coefficients of column j, which was set aside, on the kept columns before it.
  Vector regression(Index j) const;

 private:
  void factor_panel(Index first, Index last, const Vector& floors);
  void factor_column(Index j, Index done, Index last, double floor);
  Matrix inverse_root() const;
  void back_substitute(Vector& values) const;

  Matrix factor_;  // a column set aside is that of the identity
  Vector pivots_;
  std::vector<bool> kept_;
  std::vector<Vector> rows_set_aside_;
};

}  // namespace fastlogit
