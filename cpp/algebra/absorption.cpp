// Regresses the columns and the gradient on several absorbed factors, eight at a time, starting from the last
// answers. absorption_system.hpp has the conjugate gradients.
#include "algebra/absorption.hpp"

#include <numeric>

#include "algebra/absorption_system.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

// A gradient's sums are no better than this share of the root of the total weight.
constexpr double kGradientRounding = 3e-14;
// Newton's next step mends what this leaves of one, so the gradient needs no more.
constexpr double kExactForAStep = 1e-7;

// Finds what the factors explain, B'M, where B holds the right sides and M the solutions. Adding M'R, with R
// the residuals of the solve, leaves an error that is only of the second order in R.
void explain(Projection& projection, const Derivatives& sums, const Indices& columns, const Matrix& residuals,
             int threads) {
  constexpr Index kBatch = 128;
  const UnfilledMatrix &means = projection.means, &cross = sums.cells_by_columns;
  const Index n = length(columns), width = means.cols, first_levels = means.rows - residuals.rows;
  const int shares = threads_for(2 * kFetch * means.rows * width, threads);
  std::vector<Matrix> products(shares, Matrix(width, width));
  parallel_for(shares, [&](int share) {
    Matrix rights(kBatch, width);
    const Index end = share_start(means.rows, shares, share + 1);
    for (Index first = share_start(means.rows, shares, share); first < end; first += kBatch) {
      poll_interrupt();
      const Index count = std::min(kBatch, end - first);
      for (Index c = 0; c < count; ++c) {
        for (Index j = 0; j < n; ++j) rights(c, j) = cross(first + c, columns[j]);
        rights(c, n) = sums.gradient[first + c];
      }
      kernels().outer_products(rights.row(0), means.row(first), count, width, products[share].row(0));
    }
  });
  for (int share = 1; share < shares; ++share) add_scaled(products[0].values, 1, products[share].values);
  projection.explained = Matrix(n, n);
  projection.explained_gradient.assign(products[0].row(n), products[0].row(n) + n);
  for (Index i = 0; i < n; ++i) std::copy_n(products[0].row(i), i + 1, projection.explained.row(i));
  for (Index k = 0; k < residuals.rows; ++k)
    for (Index i = 0; i < n; ++i)
      add_scaled(projection.explained.row(i), means(first_levels + k, i), residuals.row(k), i + 1);
}

}  // namespace

Absorption::Absorption(std::shared_ptr<const Combinations> combinations, int threads) : cache_(new Cache) {
  const Indices& levels = combinations->levels();
  cache_->offsets.resize(levels.size());
  std::partial_sum(levels.begin() + 1, levels.end(), cache_->offsets.begin() + 1);
  cache_->combinations = std::move(combinations);
  cache_->threads = threads;
}

Absorption::~Absorption() = default;

std::shared_ptr<const Projection> Absorption::project(const Derivatives& sums, const Indices& columns,
                                                      const Vector& least_diagonal, double tolerance) {
  Cache& cache = *cache_;
  if (least_diagonal.empty() && sums.pass == cache.pass && columns == cache.columns &&
      tolerance >= cache.tolerance)
    return cache.projection;
  // The last one's memory serves again, unless it is still in use.
  auto result = cache.projection.use_count() == 1 ? cache.projection : std::make_shared<Projection>();
  cache.projection.reset();
  cache.pass = -1;
  System system(cache, sums, least_diagonal);
  const UnfilledMatrix& cross = sums.cells_by_columns;
  const Index n = length(columns), first_levels = system.first_levels(), unknowns = system.unknowns();
  UnfilledMatrix& means = result->means;
  if (means.rows != cross.rows || means.cols != round_up(n + 1, kSides))
    means = UnfilledMatrix(cross.rows, round_up(n + 1, kSides));
  result->is_finished = true;
  Matrix residuals(unknowns, n);
  for (Index start = 0; start <= n; start += kSides) {
    const int sides = static_cast<int>(std::min<Index>(kSides, n + 1 - start)),
              own = static_cast<int>(std::min<Index>(kSides, n - start));
    Sides x(unknowns), residual(unknowns);
    Lanes absolute{}, relative{};
    for (int j = 0; j < own; ++j) {
      const Index column = columns[start + j];
      absolute[j] = tolerance * tolerance * sums.information(column, column);
      // A derived column may have been redefined since, and at its scale the old answer would be far off.
      const Vector& last = cache.solutions[column];
      double size = 0;
      for (Index k = 0; k < length(last); ++k) size += cross(first_levels + k, 0) * last[k] * last[k];
      for (Index k = 0; k < length(last) && size < 1e4 * sums.information(column, column); ++k)
        x[k][j] = last[k];
    }
    if (own < sides) {
      absolute[own] = kGradientRounding * kGradientRounding * sums.total_weight();
      relative[own] = std::pow(std::max(tolerance, kExactForAStep), 2);
    }
    const auto right = [&](Index cell, double* out) {
      const double* row = cross.row(cell);
      std::fill_n(out, kSides, 0.0);
      for (int j = 0; j < own; ++j) out[j] = row[columns[start + j]];
      if (own < sides) out[own] = sums.gradient[cell];
    };
    result->is_finished &= system.solve(right, &means(0, start), means.cols, x, residual, absolute, relative);
    for (Index k = 0; k < unknowns; ++k) std::copy_n(x[k], kSides, &means(first_levels + k, start));
    for (int j = 0; j < own; ++j) {
      Vector& last = cache.solutions[columns[start + j]];
      last.resize(unknowns);
      for (Index k = 0; k < unknowns; ++k) {
        last[k] = x[k][j];
        residuals(k, start + j) = residual[k][j];
      }
    }
  }
  explain(*result, sums, columns, residuals, cache.threads);
  cache.pass = least_diagonal.empty() ? sums.pass : -1;
  cache.columns = columns;
  cache.tolerance = tolerance;
  return cache.projection = std::move(result);
}

Vector Absorption::null_part(const Derivatives& sums, const double* cells) {
  System system(*cache_, sums, {});
  const Vector right = system.multiply(cells);
  Vector result(cells, cells + right.size());
  double size = 0;
  for (Index c = 0; c < length(result); ++c) size += sums.cells_by_columns(c, 0) * cells[c] * cells[c];
  Sides top(system.first_levels()), x(system.unknowns()), residual(system.unknowns());
  const auto one_side = [&](Index cell, double* out) {
    std::fill_n(out, kSides, 0.0);
    *out = right[cell];
  };
  system.solve(one_side, top[0], kSides, x, residual, all(1e-26 * size), {});
  for (Index c = 0; c < length(result); ++c)
    result[c] -= c < system.first_levels() ? top[c][0] : x[c - system.first_levels()][0];
  return result;
}

}  // namespace fastlogit
