#include "algebra/normal_equations.hpp"

#include "algebra/blas.hpp"
#include "runtime/ranges.hpp"

namespace fastlogit {

Vector reciprocals_of_cell_weights(const Derivatives& sums) {
  Vector result(sums.cells_by_columns.rows);
  for (Index c = 0; c < length(result); ++c)
    if (sums.cells_by_columns(c, 0) > 0) result[c] = 1 / sums.cells_by_columns(c, 0);
  return result;
}

Matrix sweep_cells(const Derivatives& sums, const Indices& columns, const Vector& cell_reciprocals) {
  constexpr Index kBatch = 256, kFewColumns = 48;
  const Index n = length(columns), cells = length(cell_reciprocals);
  // The first range of cells starts from the information, and the others from zero.
  const auto sweep_range = [&](Index begin, Index end) {
    Matrix result(n, n);
    for (Index i = 0; i < n && begin == 0; ++i)
      for (Index j = 0; j <= i; ++j) result(i, j) = sums.information(columns[i], columns[j]);
    if (begin == end || !n) return result;
    Matrix batch(n, kBatch);
    for (Index first = begin; first < end; first += kBatch) {
      poll_interrupt();
      const Index count = std::min(kBatch, end - first);
      for (Index c = 0; c < count; ++c) {
        const double* row = sums.cells_by_columns.row(first + c);
        const double root = std::sqrt(cell_reciprocals[first + c]);
        for (Index j = 0; j < n; ++j) batch(j, c) = root * row[columns[j]];
      }
      if (n > kFewColumns) blas::add_gram(n, count, -1, batch.row(0), kBatch, false, result.row(0), n);
      for (Index i = 0; i < n && n <= kFewColumns; ++i)
        for (Index j = 0; j <= i; ++j) result(i, j) -= dot(batch.row(i), batch.row(j), count);
    }
    return result;
  };
  const int threads = n > kFewColumns ? 1 : sums.threads;  // BLAS has threads of its own
  return reduce_ranges(cells, n * (n + 2 * kFetch), threads, sweep_range,
                       [](Matrix& total, const Matrix& next) { add_scaled(total.values, 1, next.values); });
}

void multiply(const Matrix& symmetric, const double* vector, double* out) {
  for (Index i = 0; i < symmetric.rows; ++i) out[i] = dot(symmetric.row(i), vector, symmetric.cols);
}

Vector multiply(const Derivatives& sums, const Vector& vector) {
  const Index cells = sums.cells_by_columns.rows, n = sums.information.rows;
  Vector result(cells + n);
  multiply(sums.information, vector.data() + cells, result.data() + cells);
  for (Index c = 0; c < cells; ++c) {
    const double* row = sums.cells_by_columns.row(c);
    result[c] = row[0] * vector[c] + dot(row, vector.data() + cells, n);
    add_scaled(result.data() + cells, vector[c], row, n);
  }
  return result;
}

NormalEquations::NormalEquations(const Derivatives& sums, Indices columns, const Vector& floors,
                                 const Vector& least_diagonal, double tolerance)
    : sums_(sums),
      columns_(std::move(columns)),
      cell_reciprocals_(sums.absorption ? Vector() : reciprocals_of_cell_weights(sums)) {
  const Index cells = sums.cells_by_columns.rows;
  for (Index c = 0; c < length(cell_reciprocals_) && !least_diagonal.empty(); ++c)
    if (least_diagonal[c] > sums.cells_by_columns(c, 0)) cell_reciprocals_[c] = 1 / least_diagonal[c];
  const bool is_plain = least_diagonal.empty() && !sums.absorption;
  if (is_plain && reuse(floors)) return;
  Matrix swept = sweep_cells(sums, columns_, cell_reciprocals_);
  if (sums.absorption) {
    projection_ = sums.absorption->project(sums, columns_, least_diagonal, tolerance);
    add_scaled(swept.values, -1, projection_->explained.values);
  }
  for (Index k = 0; k < swept.rows && !least_diagonal.empty(); ++k)
    swept(k, k) +=
        std::max(least_diagonal[cells + columns_[k]] - sums.information(columns_[k], columns_[k]), 0.0);
  factorised_ =
      std::make_shared<Factorised>(Factorised{columns_, Cholesky(std::move(swept), floors, sums.threads)});
  if (is_plain) sums.factorised = factorised_;
}

// The last factorisation of these sums serves again if it has the same columns and every pivot exceeds its
// floor.
bool NormalEquations::reuse(const Vector& floors) {
  const auto earlier = std::move(sums_.factorised);
  if (!earlier || earlier->columns != columns_) return false;
  for (Index k = 0; k < length(columns_); ++k)
    if (!earlier->cholesky.kept(k) || !(earlier->cholesky.pivot(k) > floors[k])) return false;
  sums_.factorised = factorised_ = earlier;
  return true;
}

bool NormalEquations::all_kept() const {
  for (Index k = 0; k < length(columns_); ++k)
    if (!kept(k)) return false;
  return true;
}

double NormalEquations::log_determinant() const {
  double sum = 0;
  for (double reciprocal : cell_reciprocals_)
    if (reciprocal > 0) sum -= std::log(reciprocal);
  for (Index k = 0; k < length(columns_); ++k) sum += kept(k) ? std::log(cholesky().pivot(k)) : -kInfinity;
  return sum;
}

// Puts the columns' solution in place, and gives the cells what it leaves of `own_values`: their right side
// or, with a projection, their own solution. A stride of 0 serves for zeros.
Vector NormalEquations::expand(const Vector& solved, const double* own_values, Index stride) const {
  const Index cells = sums_.cells_by_columns.rows, n = sums_.information.rows;
  Vector result(cells + n);
  for (Index k = 0; k < length(solved); ++k) result[cells + columns_[k]] = solved[k];
  for_each_range(cells, 2 * kFetch * n, sums_.threads, [&](Index first, Index last) {
    for (Index c = first; c < last; ++c)
      result[c] = projection_
                      ? own_values[c * stride] - dot(projection_->means.row(c), solved.data(), length(solved))
                      : cell_reciprocals_[c] * (own_values[c * stride] -
                                                dot(sums_.cells_by_columns.row(c), result.data() + cells, n));
  });
  return result;
}

Vector NormalEquations::solve_swept(const Vector& right_side) const {
  const Index cells = sums_.cells_by_columns.rows, n = sums_.information.rows;
  Vector swept(right_side.begin() + cells, right_side.end()), solved(columns_.size());
  for (Index c = 0; c < cells && !projection_; ++c)
    add_scaled(swept.data(), -right_side[c] * cell_reciprocals_[c], sums_.cells_by_columns.row(c), n);
  for (Index k = 0; k < length(solved); ++k) solved[k] = swept[columns_[k]];
  const bool is_gradient = projection_ && is_the_gradient(right_side);
  if (is_gradient) add_scaled(solved, -1, projection_->explained_gradient);
  for (Index c = 0; c < cells && projection_ && !is_gradient; ++c)
    add_scaled(solved.data(), -right_side[c], projection_->means.row(c), length(solved));
  cholesky().solve(solved);
  return solved;
}

Vector NormalEquations::solve(const Vector& right_side) const {
  if (!projection_) return expand(solve_swept(right_side), right_side.data(), 1);
  require(is_the_gradient(right_side), "absorbed factors are solved only for the gradient");
  return expand(solve_swept(right_side), projection_->means.row(0) + length(columns_),
                projection_->means.cols);
}

Vector NormalEquations::solve_for_columns(const Vector& right_side) const {
  const double zero = 0;
  return expand(solve_swept(right_side), &zero, 0);
}

Vector NormalEquations::regression(Index k) const {
  if (projection_)
    return expand(cholesky().regression(k), projection_->means.row(0) + k, projection_->means.cols);
  const UnfilledMatrix& cross = sums_.cells_by_columns;
  return expand(cholesky().regression(k), cross.rows ? cross.row(0) + columns_[k] : nullptr, cross.cols);
}

Matrix NormalEquations::means_of_own_columns() const {
  if (projection_) return Matrix(projection_->means);
  Matrix means(length(cell_reciprocals_), length(columns_));
  for (Index c = 0; c < means.rows; ++c)
    for (Index k = 0; k < means.cols; ++k)
      means(c, k) = cell_reciprocals_[c] * sums_.cells_by_columns(c, columns_[k]);
  return means;
}

Matrix NormalEquations::inverse_for_columns() const {
  Matrix compact = cholesky().inverse();
  if (compact.rows == sums_.information.rows && std::is_sorted(columns_.begin(), columns_.end()))
    return compact;
  Matrix result(sums_.information.rows, sums_.information.rows);
  for (Index i = 0; i < compact.rows; ++i)
    for (Index j = 0; j < compact.rows; ++j) result(columns_[i], columns_[j]) = compact(i, j);
  return result;
}

Matrix NormalEquations::solve_rows(Matrix m) const {
  constexpr Index kBatch = 128;
  const Index n = length(columns_);
  for (Index first = 0; first < m.rows; first += kBatch) {
    poll_interrupt();
    Matrix batch(std::min(kBatch, m.rows - first), n);
    for (Index i = 0; i < batch.rows; ++i)
      for (Index k = 0; k < n; ++k) batch(i, k) = kept(k) ? m(first + i, columns_[k]) : 0;
    cholesky().solve_rows(batch);
    std::fill_n(m.row(first), batch.rows * m.cols, 0.0);
    for (Index i = 0; i < batch.rows; ++i)
      for (Index k = 0; k < n; ++k) m(first + i, columns_[k]) = batch(i, k);
  }
  return m;
}

Matrix NormalEquations::cell_means() const {
  Matrix means(sums_.cells_by_columns);
  for (Index c = 0; c < means.rows; ++c)
    for (Index j = 0; j < means.cols; ++j) means(c, j) *= cell_reciprocals_[c];
  return means;
}

Covariance NormalEquations::inverse() const {
  const Index cells = length(cell_reciprocals_), n = sums_.information.rows;
  Covariance result{inverse_for_columns(), Matrix(cells, n), Vector(cells)};
  for_each_range(cells, n * (length(columns_) + 2 * kFetch), sums_.threads, [&](Index first, Index last) {
    for (Index c = first; c < last; ++c) {
      if (c % 256 == 0) poll_interrupt();
      const double *row = sums_.cells_by_columns.row(c), reciprocal = cell_reciprocals_[c];
      double* cross = result.cells_by_columns.row(c);
      for (Index j : columns_)
        if (row[j] != 0) add_scaled(cross, -reciprocal * row[j], result.columns.row(j), n);
      result.cell_variances[c] = reciprocal * (1 - dot(cross, row, n));
    }
  });
  return result;
}

}  // namespace fastlogit
