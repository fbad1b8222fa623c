#include "fit/covariance.hpp"

#include "algebra/blas.hpp"
#include "pass/kinds/cluster_scores.hpp"
#include "pass/kinds/squared_scores.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

Matrix transposed(const Matrix& m) {
  Matrix result(m.cols, m.rows);
  for (Index i = 0; i < m.rows; ++i)
    for (Index j = 0; j < m.cols; ++j) result(j, i) = m(i, j);
  return result;
}

// What a sandwich needs of the scores, with the cells swept out of the columns.
struct Meat {
  Matrix columns;           // the sum of t t', for each unit's swept score t
  Matrix cells_by_columns;  // the sum of u t, for its score u in each cell
  Vector cells;             // the sum of u^2
};

Meat meat_of_rows(const Derivatives& squares, const Matrix& means) {
  const Index n = squares.information.rows;
  Meat meat{squares.information, squares.cells_by_columns, Vector(means.rows)};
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
  return meat;
}

Meat meat_of_clusters(passes::ClusterScores::Sums sums, const Matrix& means) {
  constexpr Index kBatch = 1024;
  Matrix& scores = sums.columns;
  const Index n = scores.cols, cells = means.rows;
  Meat meat{Matrix(n, n), Matrix(cells, n), Vector(cells)};
  for (const auto& [key, u] : sums.cells) add_scaled(scores.row(key / cells), -u, means.row(key % cells), n);
  for (const auto& [key, u] : sums.cells) {
    add_scaled(meat.cells_by_columns.row(key % cells), u, scores.row(key / cells), n);
    meat.cells[key % cells] += u * u;
  }
  for (Index first = 0; first < scores.rows; first += kBatch) {
    poll_interrupt();
    blas::add_gram(n, std::min(kBatch, scores.rows - first), 1, scores.row(first), n, true,
                   meat.columns.row(0), n);
  }
  mirror_lower_triangle(meat.columns);
  return meat;
}

// A cell's estimate is its own score over its weight, less its means times the columns' estimates.
Covariance sandwich(const NormalEquations& bread, const Derivatives& information, const Matrix& means,
                    Meat meat, double factor) {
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
  for (Vector* values : {&result.columns.values, &result.cells_by_columns.values, &result.cell_variances})
    scale(*values, factor);
  return result;
}

// The least, over a, of (b - a e)' inverse(V) (b - a e), where e gives a constant linear predictor. With the
// meat M, inverse(V) is H inverse(M) H.
double wald_statistic(const Model& model, const Vector& b, const Derivatives& information,
                      const Derivatives* meat) {
  const Layout& layout = model.layout;
  Vector e(b.size());
  for (Index c = 0; c < layout.cells; ++c) e[c] = information.cells_by_columns(c, 0) > 0;
  for (Index j : model.options.has_intercept() ? Indices{0} : model.options.constant) e[layout.cells + j] = 1;
  const Vector h_e = multiply(information, e);
  const double weight = dot(e, h_e);
  const Vector h_b = multiply(information, b);
  if (!meat) return dot(b, h_b) - (weight > 0 ? dot(e, h_b) * dot(e, h_b) / weight : 0);
  Vector floors(model.columns.size());
  for (Index k = 0; k < length(floors); ++k)
    floors[k] = 1e-12 * meat->information(model.columns[k], model.columns[k]);
  const NormalEquations equations(*meat, model.columns, floors);
  if (!equations.all_kept()) return kNaN;
  const Vector solved = equations.solve(h_b);
  return dot(h_b, solved) -
         (weight > 0 ? dot(h_e, solved) * dot(h_e, solved) / dot(h_e, equations.solve(h_e)) : 0);
}

// Row operations that take working coefficients to centred ones: T m T'.
Matrix undo_derived(const Model& model, Matrix m) {
  const Index n = model.layout.columns();
  const auto& derived = model.pass.basis.derived;
  for (int side = 0; side < 2 && !derived.empty(); ++side) {
    for (Index k = 0; k < length(derived); ++k) {
      poll_interrupt();
      for (Index j = 0; j < n; ++j)
        if (const double share = derived[k][model.layout.cells + j]; share != 0)
          add_scaled(m.row(j), share, m.row(n + k), m.cols);
    }
    m.values.resize(n * m.cols);
    m.rows = n;
    m = transposed(m);
  }
  if (!derived.empty()) mirror_lower_triangle(m);
  return m;
}

double condition_number(const Model& model, const Derivatives& information, const Matrix& working_inverse) {
  Indices columns;
  for (Index j : model.columns)
    if (model.origin(j) != 0) columns.push_back(model.origin(j));
  const Index n = length(columns);
  Matrix swept = sweep_cells(information, columns, reciprocals_of_cell_weights(information));
  const Matrix& h = information.information;
  for (Index i = 0; i < n && n < length(model.columns); ++i)
    for (Index j = 0; j <= i; ++j) swept(i, j) -= h(columns[i], 0) * h(columns[j], 0) / h(0, 0);
  const Matrix undone = model.pass.basis.derived.empty() ? Matrix() : undo_derived(model, working_inverse);
  const Matrix& inverse = undone.rows ? undone : working_inverse;
  Vector roots(n), norms(n), inverse_norms(n);
  for (Index i = 0; i < n; ++i)
    roots[i] = std::sqrt(std::max(swept(i, i), 1 / inverse(columns[i], columns[i])));
  for (Index i = 0; i < n; ++i)
    for (Index j = 0; j <= i; ++j) {
      const double unit = roots[i] * roots[j],
                   entry = i == j ? 1 : std::min(std::abs(swept(i, j)) / unit, 1.0);
      const double inverse_entry = std::abs(inverse(columns[i], columns[j])) * unit;
      for (Index k : {i, j}) {
        norms[k] += i == j ? entry / 2 : entry;
        inverse_norms[k] += i == j ? inverse_entry / 2 : inverse_entry;
      }
    }
  return n ? *std::max_element(norms.begin(), norms.end()) *
                 *std::max_element(inverse_norms.begin(), inverse_norms.end())
           : 1;
}

}  // namespace

Inference infer(Model& model, const Vector& coefficients, const Derivatives& information,
                double observations) {
  const Options& options = model.options;
  const NormalEquations bread(information, model.columns, Vector(model.columns.size()));
  Inference result{bread.inverse(), bread.cell_means()};
  result.condition_number =
      bread.all_kept() ? condition_number(model, information, result.covariance.columns) : kInfinity;
  if (options.errors == Errors::model) {
    result.wald = wald_statistic(model, coefficients, information, nullptr);
    return result;
  }
  result.covariance = {};
  const bool clustered = options.errors == Errors::clustered;
  const double units = clustered ? static_cast<double>(options.clusters) : observations;
  const double factor = units > 1 ? units / (units - 1) : kNaN;
  Derivatives sums;
  if (!clustered) sums = model.run(passes::SquaredScores{coefficients, options.sampling_weights});
  Meat meat = clustered ? meat_of_clusters(model.run(passes::ClusterScores{coefficients}), result.cell_means)
                        : meat_of_rows(sums, result.cell_means);
  if (clustered) sums.information = meat.columns;
  // Clusters tie the cells together, and testing them all would take a cells-by-cells matrix.
  if (!clustered || !model.layout.cells)
    result.wald = wald_statistic(model, coefficients, information, &sums) / factor;
  result.covariance = sandwich(bread, information, result.cell_means, std::move(meat), factor);
  return result;
}

void covariance_in_users_units(const Model& model, const Covariance& working, Matrix& columns,
                               Vector& cell_variances) {
  const Layout& layout = model.layout;
  const Vector& centre = model.pass.basis.centre;
  const auto& derived = model.pass.basis.derived;
  const Index n = layout.columns(), all = working.columns.rows;

  // An intercept in the user's units is the centred one plus shift'(working coefficients).
  Vector shift(all), through(all);
  for (Index j = 0; j < layout.numeric; ++j) shift[1 + j] = -centre[j];
  for (Index k = n; k < all; ++k)
    shift[k] = -dot(centre.data(), derived[k - n].data() + layout.cells + 1, layout.numeric);
  cell_variances = working.cell_variances;
  Vector own = shift;
  double quadratic = 0;
  for (Index c = 0; c < layout.cells; ++c) {
    if (c == 0 || all > n) {
      for (Index k = n; k < all; ++k) own[k] = shift[k] + derived[k - n][c];
      multiply(working.columns, own.data(), through.data());
      quadratic = dot(own, through);
    }
    cell_variances[c] += 2 * dot(own.data(), working.cells_by_columns.row(c), all) + quadratic;
  }

  columns = undo_derived(model, working.columns);
  if (!model.options.has_intercept()) return;
  shift[0] = 1;
  for (Index k = n; k < all; ++k) shift[k] += derived[k - n][0];
  multiply(working.columns, shift.data(), through.data());
  const Vector with_intercept = model.centred(through);
  for (Index j = 1; j < n; ++j) columns(0, j) = columns(j, 0) = with_intercept[j];
  columns(0, 0) = dot(shift, through);
}

}  // namespace fastlogit
