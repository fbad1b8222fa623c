// Numbers of about 32 digits, each the sum of two doubles.
#pragma once

#include <cmath>

namespace fastlogit {

struct Twofold {
  double high = 0, low = 0;
};

// Knuth's sum, which recovers its own rounding error.
inline Twofold operator+(Twofold a, Twofold b) {
  const double sum = a.high + b.high, from_b = sum - a.high;
  return {sum, (a.high - (sum - from_b)) + (b.high - from_b) + a.low + b.low};
}

// Both parts come from fma, so that a compiler cannot fuse the rounded product into a later sum.
inline Twofold operator*(Twofold a, double b) {
  const double product = std::fma(a.high, b, 0.0);
  return {product, std::fma(a.high, b, -product) + a.low * b};
}

}  // namespace fastlogit
