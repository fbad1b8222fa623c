// X'WX over some of the columns, factorised.
//
// The cube's block of X'WX is diagonal, so it is swept out first (Frisch-Waugh-Lovell) and only the Schur
// complement is factorised: O(cells x columns^2) time, and no cells-by-cells matrix.
#pragma once

#include "algebra/cholesky.hpp"
#include "pass/derivatives.hpp"

namespace fastlogit {

class NormalEquations {
 public:
  // The sums must outlive this. Column columns[k] is set aside unless the part of its sum of squares that
  // the cells and earlier columns leave unexplained exceeds floors[k]. If `least_diagonal` is given (cells,
  // then all columns), diagonal entries are first raised to it.
  NormalEquations(const Derivatives& sums, Indices columns, const Vector& floors,
                  const Vector& least_diagonal = {});

  const Indices& columns() const { return columns_; }
  bool kept(Index k) const { return cholesky_.kept(k); }
  bool all_kept() const;
  double unexplained(Index k) const { return std::max(cholesky_.pivot(k), 0.0); }
  double log_determinant() const;

  // Vectors are laid out as gradients are, with zeros for whatever takes no part.
  Vector solve(const Vector& right_side) const;
  Vector regression(Index k) const;   // of a column set aside, on the cells and the kept columns before it
  Matrix solve_rows(Matrix m) const;  // each row times the inverse of the Schur complement
  Covariance inverse() const;
  Matrix cell_means() const;  // the weighted mean of every column in each cell

 private:
  Vector expand(const Vector& solved, const double* cell_right_side, Index stride) const;

  const Derivatives& sums_;
  Indices columns_;
  Vector cell_reciprocals_;  // 0 for a cell of no weight
  Cholesky cholesky_;
};

// The lower triangle of information[columns, columns], less what the cells explain.
Matrix sweep_cells(const Derivatives& sums, const Indices& columns, const Vector& cell_reciprocals);

Vector reciprocals_of_cell_weights(const Derivatives& sums);

// X'WX times a vector.
Vector multiply(const Derivatives& sums, const Vector& vector);

// symmetric times vector, into `out`.
void multiply(const Matrix& symmetric, const double* vector, double* out);

}  // namespace fastlogit
