// Factorises A = LL' by a blocked Cholesky method without pivoting, and solves and inverts with L.
#include "algebra/cholesky.hpp"

#include "algebra/blas.hpp"
#include "kernels/kernels.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

// BLAS's threads take long to wake, and then spin, which slows the pass that follows. Up to these sizes, our
// own code is quicker at solving, and at factorising and inverting.
constexpr Index kSmall = 192, kMiddling = 1500;
constexpr Index kFewRows = 64;        // of a factor, which then stays in cache
constexpr Index kStrip = 8;           // columns that the kernel takes at once
constexpr Index kBand = 3 * kStrip;   // rows that stay in cache while the strips go past
constexpr Index kBlock = 8 * kStrip;  // columns between two meetings of the threads

// Wide panels keep BLAS efficient, but Ctrl-C is heard only between them.
Index panel_for(Index n) { return round_up(std::clamp<Index>(8'000'000'000 / (n * n), 96, 320), kStrip); }

}  // namespace

Cholesky::Cholesky(Matrix matrix, const Vector& floors, int threads)
    : factor_(std::move(matrix)), pivots_(size()), kept_(size()), rows_set_aside_(size()), threads_(threads) {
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

// Once a block on the diagonal is factorised, the rows below it are independent of each other.
void Cholesky::factor_panel(Index first, Index last, const Vector& floors) {
  for (Index left = first; left < last; left += kBlock) {
    const Index right = std::min(left + kBlock, last);
    factor_diagonal_block(first, left, right, floors);
    if (right == last) break;
    const int shares = threads_for(static_cast<double>((last - right) * (right - first) * kBlock), threads_);
    parallel_for(shares, [&](int share) {
      for (Index top = right + share * kBand; top < last; top += shares * kBand)
        factor_rows_below(first, left, right, top, std::min(top + kBand, last));
    });
  }
}

// A strip of columns at a time: the kernel takes out what the earlier strips explain, and the rest is short.
void Cholesky::factor_diagonal_block(Index first, Index top, Index bottom, const Vector& floors) {
  for (Index start = top; start < bottom; start += kStrip) {
    const bool is_whole = start + kStrip <= bottom;
    if (is_whole) take_out_earlier_strips(first, start, start, bottom);
    for (Index j = start; j < std::min(start + kStrip, bottom); ++j)
      factor_column(j, is_whole ? start : first, bottom, floors[j]);
  }
}

void Cholesky::factor_rows_below(Index first, Index left, Index right, Index top, Index bottom) {
  for (Index start = left; start < right; start += kStrip) {
    take_out_earlier_strips(first, start, top, bottom);
    for (Index j = start; j < start + kStrip; ++j) {
      const double reciprocal = kept_[j] ? 1 / factor_(j, j) : 0;
      for (Index i = top; i < bottom; ++i)
        factor_(i, j) = (factor_(i, j) - dot(&factor_(i, start), &factor_(j, start), j - start)) * reciprocal;
    }
  }
}

// From the strip that begins at column `start`, in at most kBlock rows.
void Cholesky::take_out_earlier_strips(Index first, Index start, Index top, Index bottom) {
  if (start == first) return;
  double explained[kBlock * kStrip];
  std::fill_n(explained, (bottom - top) * kStrip, 0.0);
  kernels().dots(&factor_(top, first), bottom - top, &factor_(start, first), size(), start - first,
                 explained);
  for (Index i = top; i < bottom; ++i)
    add_scaled(&factor_(i, start), -1, &explained[(i - top) * kStrip], kStrip);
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

// A large factor is out of cache, and reading four of its rows at once about doubles the speed.
void Cholesky::back_substitute(Vector& values) const {
  Index j = length(values) - 1;
  for (; j >= kFewRows; j -= 4) {
    const Index top = j - 3;
    for (Index i = j; i >= top; --i) {
      values[i] /= factor_(i, i);
      add_scaled(&values[top], -values[i], factor_.row(i) + top, i - top);
    }
    const double *a = factor_.row(top), *b = a + size(), *c = b + size(), *d = c + size();
    const double wa = values[top], wb = values[top + 1], wc = values[top + 2], wd = values[top + 3];
    double* __restrict rest = values.data();
    for (Index k = 0; k < top; ++k) rest[k] -= (wa * a[k] + wb * b[k]) + (wc * c[k] + wd * d[k]);
  }
  for (; j >= 0; --j) {
    values[j] /= factor_(j, j);
    add_scaled(values.data(), -values[j], factor_.row(j), j);
  }
}

void Cholesky::solve(Vector& values) const {
  for (Index top = 0; top < size(); top += kStrip) {
    // The kernel multiplies a strip of the factor's rows by the part of the solution that is known.
    double explained[kStrip] = {};
    const Index known = top >= kFewRows && top + kStrip <= size() ? top : 0;
    if (known) kernels().dots(values.data(), 1, factor_.row(top), size(), known, explained);
    for (Index j = top; j < std::min(top + kStrip, size()); ++j) {
      const double rest = dot(factor_.row(j) + known, values.data() + known, j - known);
      values[j] = kept_[j] ? (values[j] - explained[j - top] - rest) / factor_(j, j) : 0;
    }
  }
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

// The transposed inverse of the factor, padded to whole strips. Its rows are independent of each other, and
// row j begins at column j.
Matrix Cholesky::inverse_root() const {
  const Index n = size(), side = round_up(n, kStrip);
  Matrix root(side, side);
  const int shares = threads_for(static_cast<double>(n * n * n) / 6, threads_);
  parallel_for(shares, [&](int share) {
    Matrix strip(kStrip, side);
    for (Index start = share * kBand; start < n; start += kStrip) {
      const Index end = std::min(start + kStrip, n);
      for (Index i = start; i < end; ++i) std::copy_n(factor_.row(i), i, strip.row(i - start));
      for (Index top = share * kBand; top < end; top += shares * kBand) {
        double earlier[kBand][kStrip] = {};
        kernels().dots(&root(top, top), std::min(kBand, start - top), &strip(0, top), side, start - top,
                       earlier[0]);
        for (Index i = start; i < end; ++i) {
          if (!kept_[i]) continue;
          const double reciprocal = 1 / factor_(i, i);
          if (i < top + kBand) root(i, i) = reciprocal;
          for (Index j = top; j < std::min(i, top + kBand); ++j)
            root(j, i) = -reciprocal * (earlier[j - top][i - start] +
                                        dot(&root(j, start), &strip(i - start, start), i - start));
        }
      }
    }
  });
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
    const int shares = threads_for(static_cast<double>(n * n * n) / 6, threads_);
    parallel_for(shares, [&](int share) {
      Matrix products(n, kStrip);
      for (Index start = share * kStrip; start < n; start += shares * kStrip) {
        const Index end = std::min(start + kStrip, n);
        std::fill_n(products.row(0), end * kStrip, 0.0);
        kernels().dots(root.row(0) + start, end, root.row(start) + start, root.cols, root.cols - start,
                       products.row(0));
        for (Index j = 0; j < end; ++j)
          for (Index i = std::max(start, j); i < end; ++i)
            result(i, j) = result(j, i) = products(j, i - start);
      }
    });
    return result;
  }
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
  mirror_lower_triangle(result);
  return result;
}

}  // namespace fastlogit
