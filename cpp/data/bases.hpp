// The arithmetic of polynomials and splines in one column: the summaries that they learn from, and their
// values. A matrix of values is written one whole column after another.
#pragma once

#include "data/block.hpp"

namespace fastlogit {

// Monic polynomials in t = x - centre: p[0] = 1, and p[k+1] = (t - shifts[k]) p[k] - ratios[k] p[k-1].
struct Recurrence {
  double centre = 0;
  Vector shifts, ratios;
};

// The sums of w, w p, w p^2 and w p^2 t, where p is the last polynomial. There is a row of these for each
// short run of the data, so that the caller can add them pairwise, whatever the number of threads.
Matrix polynomial_sums(const View& x, const View& weights, Index rows, const Recurrence& recurrence,
                       int threads);

// Column k is p[k+1] / divisors[k].
void polynomial_values(const View& x, Index rows, const Recurrence& recurrence, const Vector& divisors,
                       double* out, int threads);

struct ValueRange {
  double least = kInfinity, greatest = -kInfinity, weight = 0;
};

ValueRange extremes(const View& x, const View& weights, Index rows, int threads);

// Cuts each range from lows[k] to highs[k] into equal bins, and summarises the values in each bin. The ranges
// must ascend and not overlap.
std::vector<ValueRange> histograms(const View& x, const View& weights, Index rows, const Vector& lows,
                                   const Vector& highs, Index bins, int threads);

// Combinations of B-splines. Each boundary knot is there degree + 1 times.
struct Splines {
  Vector knots;
  Index degree = 3;
  Matrix coefficients;  // a row for each B-spline, and a column for each combination
  // The combinations' slopes below and above the boundaries, as two rows. With none, the end pieces go on.
  Matrix outer_slopes;
};

void spline_values(const View& x, Index rows, const Splines& splines, double* out, int threads);

}  // namespace fastlogit
