// A Cholesky factor L of a matrix whose columns come and go. Either change costs one triangular solve or
// less, where a new factor would cost as many as it has columns (Golub and Van Loan, section 6.5).
#pragma once

#include "runtime/buffer.hpp"

namespace fastlogit {

class UpdatedCholesky {
 public:
  // Copies the factor, without any columns that are on offer. This one's memory serves again.
  UpdatedCholesky& operator=(const UpdatedCholesky& other);

  static constexpr Index kAtOnce = 8;  // the columns that are offered together

  Index size() const { return size_; }
  void clear() { size_ = 0; }

  // Offers some new columns. `products` has a column for each, with kAtOnce in all, and holds their entries
  // in the matrix: first against the present columns, and then against one another.
  void offer(Matrix products);
  // Completes the row of L for offered column k, and returns its squared pivot. The columns are taken in
  // ascending order, and each is accepted or passed over before the next.
  double pivot(Index k);
  // That row, without its diagonal.
  const double* next_row() const { return row(size_); }
  void accept(Index k, double squared_pivot);

  void remove(Index place);

  // These multiply by the inverse of L, and by that of LL'.
  void forward_substitute(Vector& values) const;
  void solve(Vector& values) const;

 private:
  double* row(Index i) { return values_.data() + i * stride_; }
  const double* row(Index i) const { return values_.data() + i * stride_; }
  void reserve(Index count);
  void back_substitute(Vector& values) const;

  Buffer values_;
  Index size_ = 0, capacity_ = 0, stride_ = 0;
  Matrix offered_;
  Index size_at_offer_ = 0;
  Indices accepted_;  // among those offered
};

}  // namespace fastlogit
