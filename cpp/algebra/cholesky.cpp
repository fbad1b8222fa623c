#include "algebra/cholesky.hpp"

#include "algebra/blas.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

// Up to this size plain loops win, because waking BLAS's threads costs more than the work.
constexpr Index kSmall = 192;
constexpr Index kPanel = 96;

}  // namespace

Cholesky::Cholesky(Matrix matrix, const Vector& floors)
    : factor_(std::move(matrix)), pivots_(size()), kept_(size()), rows_set_aside_(size()) {
  const Index n = size(), panel = n <= kSmall ? n : kPanel;
  for (Index first = 0; first < n; first += panel) {
    const Index last = std::min(n, first + panel), below = n - last;
    factor_panel(first, last, floors);
    if (!below) break;
    poll_interrupt();
    double* strip = &factor_(last, first);
    blas::divide_by_transpose(below, last - first, &factor_(first, first), strip, n);
    for (Index j = first; j < last; ++j)
      for (Index i = last; i < n && !kept_[j]; ++i) factor_(i, j) = 0;
    blas::add_gram(below, last - first, -1, strip, n, false, &factor_(last, last), n);
  }
}

void Cholesky::factor_panel(Index first, Index last, const Vector& floors) {
  for (Index j = first; j < last; ++j) {
    double* row = factor_.row(j);
    pivots_[j] = row[j] - dot(row + first, row + first, j - first);
    kept_[j] = pivots_[j] > floors[j];
    if (!kept_[j]) {
      rows_set_aside_[j].assign(row, row + j);
      std::fill_n(row, j, 0.0);
    }
    row[j] = kept_[j] ? std::sqrt(pivots_[j]) : 1;
    const double reciprocal = kept_[j] ? 1 / row[j] : 0;
    for (Index i = j + 1; i < last; ++i)
      factor_(i, j) = (factor_(i, j) - dot(&factor_(i, first), row + first, j - first)) * reciprocal;
  }
}

void Cholesky::back_substitute(Vector& values) const {
  for (Index j = length(values) - 1; j >= 0; --j) {
    values[j] /= factor_(j, j);
    add_scaled(values.data(), -values[j], factor_.row(j), j);
  }
}

void Cholesky::solve(Vector& values) const {
  for (Index j = 0; j < size(); ++j)
    values[j] = kept_[j] ? (values[j] - dot(factor_.row(j), values.data(), j)) / factor_(j, j) : 0;
  back_substitute(values);
}

void Cholesky::solve_rows(Matrix& rows) const {
  if (size() > kSmall) return blas::solve_rows(rows.rows, size(), factor_.row(0), rows.row(0), size());
  Vector values;
  for (Index i = 0; i < rows.rows; ++i) {
    values.assign(rows.row(i), rows.row(i) + size());
    solve(values);
    std::copy(values.begin(), values.end(), rows.row(i));
  }
}

Vector Cholesky::regression(Index j) const {
  Vector coefficients = rows_set_aside_[j];
  back_substitute(coefficients);
  return coefficients;
}

Matrix Cholesky::inverse() const {
  const Index n = size();
  Matrix result(n, n);
  if (n <= kSmall) {
    Matrix root(n, n);  // the inverse of the factor
    for (Index i = 0; i < n; ++i) {
      if (!kept_[i]) continue;
      root(i, i) = 1 / factor_(i, i);
      for (Index k = 0; k < i; ++k) add_scaled(root.row(i), -factor_(i, k) * root(i, i), root.row(k), k + 1);
      for (Index k = 0; k <= i; ++k) add_scaled(result.row(k), root(i, k), root.row(i), k + 1);
    }
  } else {
    // A trailing block of the inverse needs only the trailing block of the factor. Going panel by panel
    // costs no more than dpotri, and leaves room to answer Ctrl-C.
    for (Index first = 0; first < n; first += kPanel) {
      poll_interrupt();
      const Index last = std::min(n, first + kPanel);
      for (Index j = first; j < last; ++j) result(j, j) = kept_[j];
      blas::solve_rows(last - first, n - first, factor_.row(first) + first, &result(first, first), n);
      for (Index i = first; i < n; ++i)
        for (Index j = first; j < std::min(i, last); ++j) result(i, j) = result(j, i);
    }
  }
  mirror_lower_triangle(result);
  return result;
}

}  // namespace fastlogit
