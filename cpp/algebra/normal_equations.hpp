// X'WX over some of the columns, factorised.
//
// The cube's block of X'WX is diagonal, so it is swept out first (Frisch-Waugh-Lovell) and only the Schur
// complement is factorised: O(cells x columns^2) time, and no cells-by-cells matrix. The block of several
// absorbed factors is swept out in the same way, with iterative solves in the place of divisions.
#pragma once

#include "algebra/absorption.hpp"
#include "algebra/cholesky.hpp"
#include "pass/derivatives.hpp"

namespace fastlogit {

struct Factorised {
  Indices columns;
  Cholesky cholesky;
};

class NormalEquations {
 public:
  // The sums must outlive this. Column columns[k] is set aside unless the part of its sum of squares that
  // the cells and earlier columns leave unexplained exceeds floors[k]. If `least_diagonal` is given (cells,
  // then all columns), diagonal entries are first raised to it. `tolerance` is for absorbed factors.
  NormalEquations(const Derivatives& sums, Indices columns, const Vector& floors,
                  const Vector& least_diagonal = {}, double tolerance = Absorption::kExact);

  const Indices& columns() const { return columns_; }
  bool kept(Index k) const { return cholesky().kept(k); }
  bool all_kept() const;
  // Whether every iterative solve reached its tolerance.
  bool is_solved() const { return !projection_ || projection_->is_finished; }
  double unexplained(Index k) const { return std::max(cholesky().pivot(k), 0.0); }
  double log_determinant() const;

  // Vectors are laid out as gradients are, with zeros for whatever takes no part.
  Vector solve(const Vector& right_side) const;  // with several absorbed factors, only for the sums' gradient
  // The same change of the columns, with the cells only following it.
  Vector solve_for_columns(const Vector& right_side) const;
  Vector regression(Index k) const;   // of a column set aside, on the cells and the kept columns before it
  Matrix solve_rows(Matrix m) const;  // each row times the inverse of the Schur complement
  Covariance inverse() const;
  Matrix inverse_for_columns() const;
  Matrix cell_means() const;            // the weighted mean of every column in each cell
  Matrix means_of_own_columns() const;  // the regression on the cells of each of `columns`, in their order

 private:
  const Cholesky& cholesky() const { return factorised_->cholesky; }
  bool is_the_gradient(const Vector& side) const {
    return &side == &sums_.gradient || side == sums_.gradient;
  }
  bool reuse(const Vector& floors);
  Vector solve_swept(const Vector& right_side) const;
  Vector expand(const Vector& solved, const double* own_values, Index stride) const;

  const Derivatives& sums_;
  Indices columns_;
  Vector cell_reciprocals_;  // 0 for a cell of no weight; empty if there is a projection
  std::shared_ptr<const Projection> projection_;
  std::shared_ptr<const Factorised> factorised_;
};

// The lower triangle of information[columns, columns], less what the cells explain.
Matrix sweep_cells(const Derivatives& sums, const Indices& columns, const Vector& cell_reciprocals);

Vector reciprocals_of_cell_weights(const Derivatives& sums);

// X'WX times a vector.
Vector multiply(const Derivatives& sums, const Vector& vector);

// symmetric times vector, into `out`.
void multiply(const Matrix& symmetric, const double* vector, double* out);

}  // namespace fastlogit
