// The vector and matrix types of the core.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <stdexcept>
#include <utility>
#include <vector>

namespace fastlogit {

using Index = std::int64_t;
using Vector = std::vector<double>;
using Indices = std::vector<Index>;

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

// Asks for huge pages, as NumPy does. With small ones, the first touch of a large table costs more than
// filling it.
void advise_huge_pages(const void* start, std::size_t bytes);
constexpr std::size_t kHugePage = 2 << 20;

// `count` new elements, which are zeros unless the vector's allocator leaves them unset.
template <class Values>
Values new_values(Index count) {
  const std::size_t bytes = count * sizeof(typename Values::value_type);
  if (bytes < kHugePage) return Values(count);
  Values values;
  values.reserve(count);
  advise_huge_pages(values.data(), bytes);
  values.resize(count);
  return values;
}

template <class T = double>
std::vector<T> zeros(Index count) {
  return new_values<std::vector<T>>(count);
}

// Row-major.
template <class Values>
struct MatrixOf {
  Index rows = 0, cols = 0;
  Values values;

  MatrixOf() = default;
  MatrixOf(Index n_rows, Index n_cols)
      : rows(n_rows), cols(n_cols), values(new_values<Values>(rows * cols)) {}
  template <class Others>
  explicit MatrixOf(const MatrixOf<Others>& other)
      : rows(other.rows), cols(other.cols), values(other.values.begin(), other.values.end()) {}
  double* row(Index i) { return values.data() + i * cols; }
  const double* row(Index i) const { return values.data() + i * cols; }
  double& operator()(Index i, Index j) { return values[i * cols + j]; }
  double operator()(Index i, Index j) const { return values[i * cols + j]; }
};

using Matrix = MatrixOf<Vector>;

// The rows hold a value that cannot be fitted. The caller, who knows their names, finds out which.
struct BadValues : std::runtime_error {
  using std::runtime_error::runtime_error;
};

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

template <class Container>
Index length(const Container& items) {
  return static_cast<Index>(items.size());
}

inline Index round_up(Index n, Index multiple) { return (n + multiple - 1) / multiple * multiple; }

inline double dot(const double* a, const double* b, Index n) {
  double sum[4] = {};  // four chains, since the compiler may not reorder one
  Index i = 0;
  for (; i + 4 <= n; i += 4)
    for (int k = 0; k < 4; ++k) sum[k] += a[i + k] * b[i + k];
  for (; i < n; ++i) sum[0] += a[i] * b[i];
  return (sum[0] + sum[1]) + (sum[2] + sum[3]);
}

inline double dot(const Vector& a, const Vector& b) { return dot(a.data(), b.data(), length(a)); }

inline void add_scaled(double* to, double factor, const double* from, Index n) {
  for (Index i = 0; i < n; ++i) to[i] += factor * from[i];
}

inline void add_scaled(Vector& to, double factor, const Vector& from) {
  add_scaled(to.data(), factor, from.data(), length(from));
}

inline Vector plus_scaled(Vector from, double distance, const Vector& direction) {
  add_scaled(from, distance, direction);
  return from;
}

template <class Allocator>
void scale(std::vector<double, Allocator>& values, double factor) {
  for (double& value : values) value *= factor;
}

inline Matrix transposed(const Matrix& m) {
  Matrix result(m.cols, m.rows);
  for (Index i = 0; i < m.rows; ++i)
    for (Index j = 0; j < m.cols; ++j) result(j, i) = m(i, j);
  return result;
}

// Several threads may each do their `share` of it.
inline void mirror_lower_triangle(Matrix& m, int share = 0, int shares = 1) {
  constexpr Index kBlock = 32;  // keeps both triangles' pieces in cache
  for (Index first = share * kBlock; first < m.rows; first += shares * kBlock)
    for (Index i = first; i < m.rows; ++i)
      for (Index j = first; j < std::min(i, first + kBlock); ++j) m(j, i) = m(i, j);
}

}  // namespace fastlogit
