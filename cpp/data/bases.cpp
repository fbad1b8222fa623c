// Rows are taken in runs that stay in the cache. B-splines come from the recurrence of Cox and de Boor, which
// is stable, and gives exact zeros where a spline vanishes.
#include "data/bases.hpp"

#include <array>

#include "kernels/kernels.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

constexpr Index kRunRows = 256;
using Run = std::array<double, kRunRows>;

Index count_runs(Index rows) { return (rows + kRunRows - 1) / kRunRows; }

void read_run(const View& view, Index first, Index count, Run& out) {
  if (view.stride == 0) {
    std::fill_n(out.data(), count, value_at(view, 0));
  } else {
    kernels().load_any(static_cast<int>(view.type), view.at(first), view.stride, 0, count, out.data());
  }
}

// Calls work(share, first row, rows) for each run. Where the runs begin does not depend on the shares.
template <class Work>
void for_each_run(Index rows, int shares, const Work& work) {
  const Index runs = count_runs(rows);
  parallel_for(shares, [&](int share) {
    for (Index run = runs * share / shares; run < runs * (share + 1) / shares; ++run) {
      if (run % 16 == 0) poll_interrupt();
      work(share, run * kRunRows, std::min(kRunRows, rows - run * kRunRows));
    }
  });
}

// The polynomials of a recurrence on one run of rows, a degree at a time.
class Polynomials {
 public:
  Polynomials(const Recurrence& recurrence, const View& x, Index first, Index count)
      : recurrence_(recurrence), count_(count) {
    read_run(x, first, count, centred);
    for (Index i = 0; i < count; ++i) {
      centred[i] -= recurrence.centre;
      current[i] = 1;
      previous_[i] = 0;
    }
  }

  void raise_from(Index degree) {
    const double shift = recurrence_.shifts[degree], ratio = recurrence_.ratios[degree];
    for (Index i = 0; i < count_; ++i) {
      const double next = (centred[i] - shift) * current[i] - ratio * previous_[i];
      previous_[i] = current[i];
      current[i] = next;
    }
  }

  Run centred, current;

 private:
  Run previous_;
  const Recurrence& recurrence_;
  Index count_;
};

double sum_of(const Run& values, Index count) {
  double sums[4] = {};  // four chains, since the compiler may not reorder one
  Index i = 0;
  for (; i + 4 <= count; i += 4)
    for (int k = 0; k < 4; ++k) sums[k] += values[i + k];
  for (; i < count; ++i) sums[0] += values[i];
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

void include(ValueRange& to, const ValueRange& from) {
  to.least = std::min(to.least, from.least);
  to.greatest = std::max(to.greatest, from.greatest);
  to.weight += from.weight;
}

// The last of `count` ascending values that is at most x, or the first. It has no branch to mispredict.
Index last_at_most(const double* values, Index count, double x) {
  Index found = 0;
  while (count > 1) {
    const Index half = count / 2;
    found += values[found + half] <= x ? half : 0;
    count -= half;
  }
  return found;
}

// How far x lies from low to high, from 0 to 1.
double fraction_between(double low, double high, double x) {
  if (high - low == kInfinity) return (x / 2 - low / 2) / (high / 2 - low / 2);
  return (x - low) / (high - low);
}

// For each piece, 1 over each distance between knots by which the recurrence divides, in the order of use.
Matrix reciprocal_spans(const Splines& splines) {
  const Index degree = splines.degree;
  Matrix result(splines.coefficients.rows - degree, degree * (degree + 1) / 2);
  for (Index piece = 0; piece < result.rows; ++piece) {
    const double* after = splines.knots.data() + degree + piece + 1;
    double* out = result.row(piece);
    for (Index order = 1; order <= degree; ++order)
      for (Index k = 0; k < order; ++k) *out++ = 1 / (after[k] - after[k - order]);
  }
  return result;
}

// Writes the splines' values on one run. `stride` is the length of a column of `out`. The degree is an
// integer, or a constant type for which the compiler unrolls the loops. `basis` has room for degree + 1.
template <class Degree>
void splines_on_run(const Splines& splines, const Matrix& reciprocals, Degree degree,
                    double* __restrict basis, const Run& x, Index count, double* __restrict out,
                    Index stride) {
  const double* knots = splines.knots.data();
  const double low = splines.knots.front(), high = splines.knots.back();
  const Index pieces = splines.coefficients.rows - degree, columns = splines.coefficients.cols;
  const bool is_straight_outside = splines.outer_slopes.rows > 0;
  for (Index i = 0; i < count; ++i) {
    const double at = is_straight_outside ? std::min(std::max(x[i], low), high) : x[i];
    const Index piece = last_at_most(knots + degree, pieces, at);
    const double* after = knots + degree + piece + 1;  // the first knot to the right of the piece
    const double* reciprocal = reciprocals.row(piece);
    basis[0] = 1;
    for (Index order = 1; order <= degree; ++order) {
      double carried = 0;
      for (Index k = 0; k < order; ++k) {
        const double left = after[k - order], right = after[k], scaled = basis[k] * *reciprocal++;
        basis[k] = carried + scaled * (right - at);
        carried = scaled * (at - left);
      }
      basis[order] = carried;
    }
    const double* coefficients = splines.coefficients.row(piece);
    for (Index j = 0; j < columns; ++j) {
      double sum = basis[0] * coefficients[j];
      for (Index k = 1; k <= degree; ++k) sum += basis[k] * coefficients[k * columns + j];
      out[j * stride + i] = sum;
    }
    if (is_straight_outside && at != x[i]) {
      const double* slopes = splines.outer_slopes.row(x[i] > low ? 1 : 0);
      const double beyond = std::isinf(x[i]) ? kNaN : x[i] - at;  // a spline is undefined at infinity
      for (Index j = 0; j < columns; ++j) out[j * stride + i] += beyond * slopes[j];
    }
  }
}

}  // namespace

Matrix polynomial_sums(const View& x, const View& weights, Index rows, const Recurrence& recurrence,
                       int threads) {
  const Index degree = length(recurrence.shifts);
  require(length(recurrence.ratios) == degree, "a recurrence needs a ratio for each shift");
  Matrix sums(count_runs(rows), 4);
  for_each_run(rows, threads_for(rows * (20.0 + 5 * degree), threads), [&](int, Index first, Index count) {
    Polynomials polynomials(recurrence, x, first, count);
    for (Index k = 0; k < degree; ++k) polynomials.raise_from(k);
    Run terms;
    read_run(weights, first, count, terms);
    double* own = sums.row(first / kRunRows);
    own[0] = sum_of(terms, count);
    own[1] = dot(terms.data(), polynomials.current.data(), count);
    for (Index i = 0; i < count; ++i) terms[i] *= polynomials.current[i] * polynomials.current[i];
    own[2] = sum_of(terms, count);
    own[3] = dot(terms.data(), polynomials.centred.data(), count);
  });
  return sums;
}

void polynomial_values(const View& x, Index rows, const Recurrence& recurrence, const Vector& divisors,
                       double* out, int threads) {
  const Index degree = length(divisors);
  require(length(recurrence.shifts) == degree && length(recurrence.ratios) == degree,
          "a recurrence needs a shift, a ratio and a divisor for each degree");
  for_each_run(rows, threads_for(30.0 * rows * degree, threads), [&](int, Index first, Index count) {
    Polynomials polynomials(recurrence, x, first, count);
    for (Index k = 0; k < degree; ++k) {
      polynomials.raise_from(k);
      const double divisor = divisors[k];
      for (Index i = 0; i < count; ++i) out[k * rows + first + i] = polynomials.current[i] / divisor;
    }
  });
}

ValueRange extremes(const View& x, const View& weights, Index rows, int threads) {
  std::vector<ValueRange> found(threads_for(20.0 * rows, threads));
  for_each_run(rows, static_cast<int>(found.size()), [&](int share, Index first, Index count) {
    Run values;
    read_run(weights, first, count, values);
    ValueRange own;
    own.weight = sum_of(values, count);
    read_run(x, first, count, values);
    for (Index i = 0; i < count; ++i) {
      own.least = std::min(own.least, values[i]);
      own.greatest = std::max(own.greatest, values[i]);
    }
    include(found[share], own);
  });
  ValueRange all;
  for (const ValueRange& own : found) include(all, own);
  return all;
}

std::vector<ValueRange> histograms(const View& x, const View& weights, Index rows, const Vector& lows,
                                   const Vector& highs, Index bins, int threads) {
  const Index ranges = length(lows), size = ranges * bins;
  require(size > 0 && length(highs) == ranges, "a histogram needs ranges and bins");
  for (Index k = 0; k < ranges; ++k) {
    require(std::isfinite(lows[k]) && std::isfinite(highs[k]) && lows[k] < highs[k],
            "a histogram's range must be finite and not empty");
    require(k == 0 || highs[k - 1] < lows[k], "a histogram's ranges must ascend");
  }
  // Each thread's table must be cleared and merged, so it is kept smaller than the thread's rows.
  const auto affordable = static_cast<int>(std::min<Index>(threads, rows / (16 * size)));
  std::vector<std::vector<ValueRange>> tables(threads_for(40.0 * rows, affordable));
  tables[0].resize(size);
  for_each_run(rows, static_cast<int>(tables.size()), [&](int share, Index first, Index count) {
    std::vector<ValueRange>& table = tables[share];
    table.resize(size);
    Run values, frequencies;
    read_run(x, first, count, values);
    read_run(weights, first, count, frequencies);
    for (Index i = 0; i < count; ++i) {
      const double value = values[i];
      const Index k = last_at_most(lows.data(), ranges, value);
      if (!(value >= lows[k] && value <= highs[k])) continue;
      const auto bin = static_cast<Index>(fraction_between(lows[k], highs[k], value) * (bins - 1));
      include(table[k * bins + bin], {value, value, frequencies[i]});
    }
  });
  for (Index share = 1; share < length(tables); ++share)
    for (Index at = 0; at < length(tables[share]); ++at) include(tables[0][at], tables[share][at]);
  return std::move(tables[0]);
}

void spline_values(const View& x, Index rows, const Splines& splines, double* out, int threads) {
  const Index degree = splines.degree, columns = splines.coefficients.cols;
  require(degree >= 1 && splines.coefficients.rows > degree &&
              length(splines.knots) == splines.coefficients.rows + degree + 1,
          "the splines' knots, degree and coefficients do not agree");
  require(
      !splines.outer_slopes.rows || (splines.outer_slopes.rows == 2 && splines.outer_slopes.cols == columns),
      "each spline needs two outer slopes");
  const Matrix reciprocals = reciprocal_spans(splines);
  const int shares = threads_for(10.0 * rows * degree * (degree + columns), threads);
  for_each_run(rows, shares, [&](int, Index first, Index count) {
    Run values;
    read_run(x, first, count, values);
    if (degree == 3) {
      double basis[4];
      splines_on_run(splines, reciprocals, std::integral_constant<Index, 3>{}, basis, values, count,
                     out + first, rows);
    } else {
      Vector basis(degree + 1);
      splines_on_run(splines, reciprocals, degree, basis.data(), values, count, out + first, rows);
    }
  });
}

}  // namespace fastlogit
