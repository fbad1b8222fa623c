// Factorises A = LL' by a blocked Cholesky method without pivoting, and solves and inverts with L.
#include "algebra/cholesky.hpp"

#include "algebra/blas.hpp"
#include "kernels/kernels.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

// BLAS's threads take long to wake, and then spin, which slows the pass that follows. Up to these sizes, one
// thread of our own is quicker at solving, and at factorising and inverting.
constexpr Index kSmall = 192, kMiddling = 1500;
constexpr Index kStrip = 8;

// Wide panels keep BLAS efficient, but Ctrl-C is heard only between them.
Index panel_for(Index n) { return round_up(std::clamp<Index>(8'000'000'000 / (n * n), 96, 320), kStrip); }

}  // namespace

Cholesky::Cholesky(Matrix matrix, const Vector& floors)
    : factor_(std::move(matrix)), pivots_(size()), kept_(size()), rows_set_aside_(size()) {
  const Index n = size(), panel = n <= kMiddling ? n : std::min<Index>(panel_for(n), 192);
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

// A strip of columns at a time: the kernel takes out what the earlier strips explain, and the rest is short.
void Cholesky::factor_panel(Index first, Index last, const Vector& floors) {
  Vector explained;
  for (Index start = first; start < last; start += kStrip) {
    const Index done = start + kStrip <= last ? start : first;
    if (done > first) {
      explained.assign((last - start) * kStrip, 0.0);
      const double* rows = &factor_(start, first);
      kernels().dots(rows, last - start, rows, size(), start - first, explained.data());
      for (Index i = start; i < last; ++i)
        add_scaled(&factor_(i, start), -1, &explained[(i - start) * kStrip], kStrip);
    }
    for (Index j = start; j < std::min(start + kStrip, last); ++j) factor_column(j, done, last, floors[j]);
  }
}

// Columns before `done` have been taken out already.
void Cholesky::factor_column(Index j, Index done, Index last, double floor) {
  double* row = factor_.row(j);
  pivots_[j] = row[j] - dot(row + done, row + done, j - done);
  kept_[j] = pivots_[j] > floor;
  if (!kept_[j]) {
    rows_set_aside_[j].assign(row, row + j);
    std::fill_n(row, j, 0.0);
  }
  row[j] = kept_[j] ? std::sqrt(pivots_[j]) : 1;
  const double reciprocal = kept_[j] ? 1 / row[j] : 0;
  for (Index i = j + 1; i < last; ++i)
    factor_(i, j) = (factor_(i, j) - dot(&factor_(i, done), row + done, j - done)) * reciprocal;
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

// The transposed inverse of the factor, a strip of columns at a time. Both are padded to whole strips.
Matrix Cholesky::inverse_root() const {
  const Index n = size(), side = round_up(n, kStrip);
  Matrix root(side, side), strip(kStrip, side), earlier(side, kStrip);
  for (Index start = 0; start < n; start += kStrip) {
    const Index end = std::min(start + kStrip, n);
    for (Index i = start; i < end; ++i) std::copy_n(factor_.row(i), i, strip.row(i - start));
    std::fill_n(earlier.row(0), end * kStrip, 0.0);
    for (Index j = 0; j < start; j += 3 * kStrip)  // row j begins at column j
      kernels().dots(&root(j, j), std::min(3 * kStrip, start - j), &strip(0, j), side, start - j,
                     earlier.row(j));
    for (Index i = start; i < end; ++i) {
      if (!kept_[i]) continue;
      const double reciprocal = root(i, i) = 1 / factor_(i, i);
      for (Index j = 0; j < i; ++j)
        root(j, i) =
            -reciprocal * (earlier(j, i - start) + dot(&root(j, start), &strip(i - start, start), i - start));
    }
  }
  return root;
}

Matrix Cholesky::lower() const {
  Matrix result(size(), size());
  for (Index i = 0; i < size(); ++i)
    for (Index j = 0; j <= i && kept_[i]; ++j) result(i, j) = factor_(i, j);
  return result;
}

Matrix Cholesky::inverse() const {
  const Index n = size();
  Matrix result(n, n);
  if (n <= kMiddling) {
    const Matrix root = inverse_root();
    Matrix products(n, kStrip);
    for (Index start = 0; start < n; start += kStrip) {
      const Index end = std::min(start + kStrip, n);
      std::fill_n(products.row(0), end * kStrip, 0.0);
      kernels().dots(root.row(0) + start, end, root.row(start) + start, root.cols, root.cols - start,
                     products.row(0));
      for (Index i = start; i < end; ++i)
        for (Index j = 0; j <= i; ++j) result(i, j) = products(j, i - start);
    }
  } else {
    // A trailing block of the inverse needs only the trailing block of the factor. Going panel by panel
    // costs no more than dpotri, and leaves room to answer Ctrl-C.
    for (Index first = 0, panel = panel_for(n); first < n; first += panel) {
      poll_interrupt();
      const Index last = std::min(n, first + panel);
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
