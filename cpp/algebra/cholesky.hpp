// Cholesky factorisation that takes columns in the order given and sets aside each one whose pivot is too
// small. Unlike pivoting by size, which column goes does not depend on rounding noise.
#pragma once

#include "runtime/types.hpp"

namespace fastlogit {

class Cholesky {
 public:
  Cholesky() = default;
  // Reads the lower triangle. Column j is set aside unless its squared pivot exceeds floors[j]. The
  // threads share the factorisation and the inverse, and do not change a bit of either.
  Cholesky(Matrix matrix, const Vector& floors, int threads = 1);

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
  void factor_diagonal_block(Index first, Index top, Index bottom, const Vector& floors);
  void factor_rows_below(Index first, Index left, Index right, Index top, Index bottom);
  void take_out_earlier_strips(Index first, Index start, Index top, Index bottom);
  void factor_column(Index j, Index done, Index last, double floor);
  Matrix inverse_root() const;
  void back_substitute(Vector& values) const;

  Matrix factor_;  // a column set aside is that of the identity
  Vector pivots_;
  std::vector<bool> kept_;
  std::vector<Vector> rows_set_aside_;
  int threads_ = 1;
};

}  // namespace fastlogit
