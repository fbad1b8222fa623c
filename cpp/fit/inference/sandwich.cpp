#include "fit/inference/sandwich.hpp"

#include "algebra/blas.hpp"
#include "pass/kinds/cluster_scores.hpp"
#include "pass/kinds/swept_scores.hpp"
#include "runtime/ranges.hpp"

namespace fastlogit {
namespace {

using Scores = passes::ClusterScores::Sums;

constexpr Index kMostCellScores = 500'000;  // that a result keeps

Meat meat_of_rows(Derivatives squares, const Matrix& means) {
  const Index n = squares.information.rows;
  Meat meat{squares.information, Matrix(squares.cells_by_columns), Vector(means.rows)};
  for (Index c = 0; c < means.rows; ++c) {
    if (c % 256 == 0) poll_interrupt();
    const double *mean = means.row(c), *unswept = squares.cells_by_columns.row(c);
    double* swept = meat.cells_by_columns.row(c);
    meat.cells[c] = unswept[0];
    add_scaled(swept, -unswept[0], mean, n);
    for (Index i = 0; i < n; ++i) {
      if (mean[i] == 0 && unswept[i] == 0) continue;
      add_scaled(meat.columns.row(i), -mean[i], swept, i + 1);
      add_scaled(meat.columns.row(i), -unswept[i], mean, i + 1);
    }
  }
  mirror_lower_triangle(meat.columns);
  meat.unswept = std::move(squares);
  return meat;
}

// Adds `factor` times the products of each row of `scores` with itself to the lower triangle of `total`.
void add_squares(Matrix& total, const UnfilledMatrix& scores, double factor, int threads) {
  constexpr Index kBatch = 1024, kFewColumns = 16;
  const Index n = scores.cols;
  if (n > kFewColumns) {  // BLAS has threads of its own
    for (Index first = 0; first < scores.rows; first += kBatch) {
      poll_interrupt();
      blas::add_gram(n, std::min(kBatch, scores.rows - first), factor, scores.row(first), n, true,
                     total.row(0), n);
    }
    return;
  }
  const auto of_range = [&](Index first, Index last) {
    Matrix squares(n, n);
    for (Index k = first; k < last; ++k)
      for (Index i = 0; i < n; ++i) add_scaled(squares.row(i), scores(k, i), scores.row(k), i + 1);
    return squares;
  };
  const auto add = [](Matrix& sum, const Matrix& next) { add_scaled(sum.values, 1, next.values); };
  add_scaled(total.values, factor,
             reduce_ranges(scores.rows, n * (n + kFetch), threads, of_range, add).values);
}

// Adds `factor` times the meat of these clusters.
void add_clusters(Meat& meat, const Scores& scores, double factor, int threads) {
  const Index n = scores.columns.cols, cells = length(meat.cells);
  Vector& kept = meat.cell_scores;
  const double first_cluster = kept.empty() ? 0 : kept.end()[-4] + 1;
  for (const auto& [key, u] : scores.cells) {
    if (length(kept) <= 4 * kMostCellScores)
      kept.insert(kept.end(), {first_cluster + static_cast<double>(key / cells),
                               static_cast<double>(key % cells), u, factor});
    add_scaled(meat.cells_by_columns.row(key % cells), factor * u, scores.columns.row(key / cells), n);
    meat.cells[key % cells] += factor * u * u;
  }
  add_squares(meat.columns, scores.columns, factor, threads);
}

Scores coarsened(const Scores& finest, const Clustering& clustering, Index cells) {
  Scores result{UnfilledMatrix(Matrix(clustering.count, finest.columns.cols)), {}}, of_cells = result;
  for (Index k = 0; k < finest.columns.rows; ++k)
    add_scaled(result.columns.row(clustering.groups[k]), 1, finest.columns.row(k), finest.columns.cols);
  for (const auto& [key, u] : finest.cells)
    of_cells.cells.push_back({clustering.groups[key / cells] * cells + key % cells, u});
  result += of_cells;
  return result;
}

// Several ways of clustering combine by inclusion and exclusion.
Meat meat_of_clusters(Scores scores, const Matrix& means, const Model& model) {
  const Options& options = model.options;
  const int threads = model.source.threads;
  const Index n = scores.columns.cols, cells = means.rows;
  for (const auto& [key, u] : scores.cells)
    add_scaled(scores.columns.row(key / cells), -u, means.row(key % cells), n);
  Meat meat{Matrix(n, n), Matrix(cells, n), Vector(cells)};
  if (options.clusterings.empty()) add_clusters(meat, scores, small_sample_factor(options.clusters), threads);
  for (const Clustering& clustering : options.clusterings)
    add_clusters(meat, coarsened(scores, clustering, cells),
                 clustering.sign * small_sample_factor(clustering.count), threads);
  mirror_lower_triangle(meat.columns);
  if (length(meat.cell_scores) > 4 * kMostCellScores) meat.cell_scores = {};
  return meat;
}

}  // namespace

Meat meat_beside_absorbed_factors(Model& model, const Vector& coefficients, const NormalEquations& bread) {
  const Options& options = model.options;
  Matrix own = model
                   .run(passes::SweptScores{coefficients,
                                            model.columns,
                                            bread.means_of_own_columns(),
                                            {options.sampling_weights, options.hc.has_value()}})
                   .scores;
  if (options.errors == Errors::clustered)
    own = meat_of_clusters({UnfilledMatrix(own), {}}, {}, model).columns;
  const Index n = model.size() - model.layout.cells;
  Meat meat{Matrix(n, n), Matrix(0, n), {}};
  for (Index i = 0; i < own.rows; ++i)
    for (Index j = 0; j < own.cols; ++j) meat.columns(model.columns[i], model.columns[j]) = own(i, j);
  return meat;
}

Meat meat_with_cell_means(Model& model, const Vector& coefficients, const NormalEquations& bread,
                          const Matrix& means) {
  if (model.options.errors == Errors::clustered)
    return meat_of_clusters(model.run(passes::ClusterScores{coefficients}), means, model);
  return meat_of_rows(model.likelihood().squared_scores(model, coefficients, bread), means);
}

Meat find_meat(Model& model, const Vector& coefficients, const NormalEquations& bread, const Matrix& means,
               double factor) {
  Meat meat = model.nuisance().meat(model, coefficients, bread, means);
  if (model.options.errors == Errors::clustered) return meat;
  for (Vector* values : {&meat.columns.values, &meat.cells_by_columns.values, &meat.cells})
    scale(*values, factor);
  meat.unswept.multiply(factor);
  return meat;
}

// A cell's estimate is its own score over its weight, less its means times the columns' estimates.
Covariance sandwich(const NormalEquations& bread, const Derivatives& information, const Matrix& means,
                    Meat meat) {
  const Index n = meat.columns.rows;
  Covariance result{bread.solve_rows(transposed(bread.solve_rows(std::move(meat.columns)))),
                    bread.solve_rows(std::move(meat.cells_by_columns)), std::move(meat.cells)};
  mirror_lower_triangle(result.columns);
  const Vector reciprocals = reciprocals_of_cell_weights(information);
  Vector through_means(n);
  for (Index c = 0; c < means.rows; ++c) {
    if (c % 256 == 0) poll_interrupt();
    double* cross = result.cells_by_columns.row(c);
    const double* mean = means.row(c);
    multiply(result.columns, mean, through_means.data());
    result.cell_variances[c] = result.cell_variances[c] * reciprocals[c] * reciprocals[c] -
                               2 * reciprocals[c] * dot(mean, cross, n) + dot(mean, through_means.data(), n);
    for (Index j = 0; j < n; ++j) cross[j] = reciprocals[c] * cross[j] - through_means[j];
  }
  return result;
}

}  // namespace fastlogit
