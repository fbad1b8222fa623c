// Several right sides of one system, carried through an iterative solve together.
#pragma once

#include <array>

#include "kernels/kernels.hpp"
#include "runtime/buffer.hpp"

namespace fastlogit {

using Lanes = std::array<double, kSides>;  // a number for each right side

inline Lanes all(double value) {
  Lanes lanes;
  lanes.fill(value);
  return lanes;
}

// Values for each level, with the right sides side by side.
struct Sides {
  explicit Sides(Index count = 0) : levels(count), buffer(count * kSides) {}
  double* operator[](Index level) { return buffer.data() + level * kSides; }
  const double* operator[](Index level) const { return buffer.data() + level * kSides; }
  void clear() { std::fill_n((*this)[0], levels * kSides, 0.0); }

  Index levels;
  Buffer buffer;
};

inline Lanes dots(const Sides& a, const Sides& b, const double* weights = nullptr) {
  Lanes sums{};
  const double *x = a[0], *y = b[0];
  for (Index k = 0; k < a.levels; ++k, x += kSides, y += kSides) {
    const double weight = weights ? weights[k] : 1;
    for (int j = 0; j < kSides; ++j) sums[j] += weight * x[j] * y[j];
  }
  return sums;
}

// to = keep * to + factor * from
inline void combine(Sides& to, const Lanes keep, const Lanes factor, const Sides& from) {
  double* __restrict x = to[0];
  const double* __restrict y = from[0];
  for (Index k = 0, n = to.levels; k < n; ++k, x += kSides, y += kSides)
    for (int j = 0; j < kSides; ++j) x[j] = keep[j] * x[j] + factor[j] * y[j];
}

}  // namespace fastlogit
