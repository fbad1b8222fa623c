#include "algebra/updated_cholesky.hpp"

#include "kernels/kernels.hpp"

namespace fastlogit {

UpdatedCholesky& UpdatedCholesky::operator=(const UpdatedCholesky& other) {
  clear();
  reserve(other.size_);
  size_ = other.size_;
  for (Index i = 0; i < size_; ++i) std::copy_n(other.row(i), i + 1, row(i));
  return *this;
}

void UpdatedCholesky::reserve(Index count) {
  if (count <= capacity_) return;
  capacity_ = round_up(count + count / 2, kRowMultiple);
  const Index stride = capacity_ + 8;  // a power of two would put every row in the same cache sets
  Buffer larger(capacity_ * stride);
  for (Index i = 0; i < size_; ++i) std::copy_n(row(i), i + 1, larger.data() + i * stride);
  values_ = std::move(larger);
  stride_ = stride;
}

// The offered columns' rows of L are found below the present ones, by forward substitution in strips.
void UpdatedCholesky::offer(Matrix products) {
  reserve(size_ + kAtOnce);
  offered_ = std::move(products);
  size_at_offer_ = size_;
  accepted_.clear();
  for (Index start = 0; start < size_; start += kAtOnce) {
    const Index count = std::min(kAtOnce, size_ - start);
    double explained[kAtOnce][kAtOnce] = {};
    kernels().dots(row(start), count, row(size_), stride_, start, explained[0]);
    double found[kAtOnce][kAtOnce];
    for (Index i = 0; i < count; ++i) {
      const double* own = row(start + i) + start;
      for (Index k = 0; k < kAtOnce; ++k) found[i][k] = offered_(start + i, k) - explained[i][k];
      for (Index j = 0; j < i; ++j) add_scaled(found[i], -own[j], found[j], kAtOnce);
      const double reciprocal = 1 / own[i];
      for (Index k = 0; k < kAtOnce; ++k) {
        found[i][k] *= reciprocal;
        row(size_ + k)[start + i] = found[i][k];
      }
    }
  }
}

double UpdatedCholesky::pivot(Index k) {
  const Index first = size_at_offer_;
  double* own = row(size_);
  if (first + k != size_) std::copy_n(row(first + k), first, own);
  for (Index j = first; j < size_; ++j)
    own[j] = (offered_(first + accepted_[j - first], k) - dot(own, row(j), j)) / row(j)[j];
  return offered_(first + k, k) - dot(own, own, size_);
}

void UpdatedCholesky::accept(Index k, double squared_pivot) {
  row(size_)[size_] = std::sqrt(squared_pivot);
  accepted_.push_back(k);
  ++size_;
}

// Each later row moves up, and so has one entry beyond the diagonal. Givens rotations clear those.
void UpdatedCholesky::remove(Index place) {
  --size_;
  Vector cosines(size_), sines(size_);
  for (Index i = place; i < size_; ++i) {
    const double* from = row(i + 1);
    double* to = row(i);
    std::copy_n(from, place, to);
    double carried = from[place];
    for (Index j = place; j < i; ++j) {
      to[j] = cosines[j] * carried + sines[j] * from[j + 1];
      carried = cosines[j] * from[j + 1] - sines[j] * carried;
    }
    to[i] = std::sqrt(carried * carried + from[i + 1] * from[i + 1]);
    cosines[i] = carried / to[i];
    sines[i] = from[i + 1] / to[i];
  }
}

// Both substitutions go by strips of rows. To the kernels, the part of a strip left of the diagonal is a
// tile.
void UpdatedCholesky::forward_substitute(Vector& values) const {
  Lookahead none;
  for (Index start = 0; start < size_; start += kRowMultiple) {
    const Index count = std::min(kRowMultiple, size_ - start);
    double* strip = values.data() + start;
    double explained[kRowMultiple] = {};
    kernels().gradient({const_cast<double*>(row(start)), stride_, start, count}, values.data(), explained,
                       none);
    for (Index i = 0; i < count; ++i) {
      const double* own = row(start + i) + start;
      strip[i] = (strip[i] - explained[i] - dot(own, strip, i)) / own[i];
    }
  }
}

void UpdatedCholesky::back_substitute(Vector& values) const {
  Lookahead none;
  for (Index start = round_up(size_, kRowMultiple) - kRowMultiple; start >= 0; start -= kRowMultiple) {
    const Index count = std::min(kRowMultiple, size_ - start);
    double* strip = values.data() + start;
    double negated[kRowMultiple];
    for (Index i = count - 1; i >= 0; --i) {
      const double* own = row(start + i) + start;
      strip[i] /= own[i];
      negated[i] = -strip[i];
      add_scaled(strip, negated[i], own, i);
    }
    kernels().linear({const_cast<double*>(row(start)), stride_, start, count}, negated, values.data(), none);
  }
}

void UpdatedCholesky::solve(Vector& values) const {
  forward_substitute(values);
  back_substitute(values);
}

}  // namespace fastlogit
