#include "fit/inference/covariance.hpp"

#include "fit/inference/sandwich.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

// The Wald statistic against a constant: the least, over a, of (b - a e)' inverse(V) (b - a e), where e gives
// a constant linear predictor. With the meat M, inverse(V) is H inverse(M) H.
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

// The Wald statistic b' inverse(V) b, which tests that all the columns' coefficients are 0.
double wald_of_columns(const Model& model, const Vector& b, const Matrix& covariance) {
  const Index n = length(model.columns);
  Matrix own(n, n);
  Vector values(n), floors(n);
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j <= i; ++j) own(i, j) = covariance(model.columns[i], model.columns[j]);
    values[i] = b[model.layout.cells + model.columns[i]];
    floors[i] = 1e-12 * own(i, i);
  }
  const Cholesky cholesky(std::move(own), floors);
  for (Index i = 0; i < n; ++i)
    if (!cholesky.kept(i)) return kNaN;
  Vector solved = values;
  cholesky.solve(solved);
  return dot(values, solved);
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

// The condition number, in the 1-norm, of X'WX with its columns centred and scaled to a unit diagonal.
double condition_number(const Model& model, const Derivatives& information, const Matrix& working_inverse) {
  Indices columns;
  for (Index j : model.columns)
    if (model.origin(j) != 0) columns.push_back(model.origin(j));
  const Index n = length(columns);
  Absorption* absorption = information.absorption;
  const Matrix& h = information.information;
  // Without cells there is nothing to sweep out, and a wide model is spared the copy.
  Matrix swept;
  if (model.nuisance().has_cells())
    swept =
        sweep_cells(information, columns, absorption ? Vector() : reciprocals_of_cell_weights(information));
  if (absorption)
    add_scaled(swept.values, -1,
               absorption->project(information, columns, {}, Absorption::kExact)->explained.values);
  Vector with_constant(n);
  for (Index i = 0; i < n && n < length(model.columns); ++i)
    with_constant[i] = h(columns[i], 0) / std::sqrt(h(0, 0));
  const auto centred = [&](Index i, Index j) {
    return (swept.rows ? swept(i, j) : h(columns[i], columns[j])) - with_constant[i] * with_constant[j];
  };
  const Matrix undone = model.pass.basis.derived.empty() ? Matrix() : undo_derived(model, working_inverse);
  const Matrix& inverse = undone.rows ? undone : working_inverse;
  Vector roots(n), norms(n), inverse_norms(n);
  for (Index i = 0; i < n; ++i) {
    const double* row = inverse.row(columns[i]);
    roots[i] = std::sqrt(std::max(centred(i, i), 1 / row[columns[i]]));
    double norm = 1, inverse_norm = row[columns[i]] * roots[i] * roots[i];
    for (Index j = 0; j < i; ++j) {
      const double unit = roots[i] * roots[j], entry = std::min(std::abs(centred(i, j)) / unit, 1.0);
      const double inverse_entry = std::abs(row[columns[j]]) * unit;
      norm += entry;
      norms[j] += entry;
      inverse_norm += inverse_entry;
      inverse_norms[j] += inverse_entry;
    }
    norms[i] = norm;
    inverse_norms[i] = inverse_norm;
  }
  if (n == 0) return 1;
  return *std::max_element(norms.begin(), norms.end()) *
         *std::max_element(inverse_norms.begin(), inverse_norms.end());
}

// Whether a symmetric matrix, less `share` times another, fails to be positive definite on the model's
// columns.
bool is_not_positive_definite(const Model& model, const Matrix& matrix, double share, const Matrix& other) {
  constexpr double kRounding = 1e-10;
  const Index n = length(model.columns);
  Matrix excess(n, n);
  Vector floors(n);
  for (Index i = 0; i < n; ++i) {
    const Index row = model.columns[i];
    if (!std::isfinite(matrix(row, row))) return false;  // it is undefined, which is another fault
    for (Index j = 0; j <= i; ++j)
      excess(i, j) = matrix(row, model.columns[j]) - share * other(row, model.columns[j]);
    floors[i] = kRounding * std::abs(matrix(row, row));
  }
  const Cholesky cholesky(std::move(excess), floors);
  for (Index i = 0; i < n; ++i)
    if (!cholesky.kept(i)) return true;
  return false;
}

// `squared_cell_scores` is the meat's diagonal for a cube's cells.
void check_sandwich_rank(Inference& inference, const Model& model, const NormalEquations& bread,
                         const Vector& squared_cell_scores) {
  constexpr double kNegligibleShare = 1e-8;  // of the model's own variance
  inference.variance_floor = model.penalty().l2() == 0 ? kNegligibleShare * model.mean_weight : 0;
  if (inference.variance_floor > 0)
    inference.is_singular = is_not_positive_definite(model, inference.covariance.columns,
                                                     inference.variance_floor, inference.bread);
  for (Index c = 0; c < length(inference.cell_reciprocals); ++c) {
    const double reciprocal = inference.cell_reciprocals[c];
    if (reciprocal > 0 && squared_cell_scores[c] * reciprocal <= inference.variance_floor)
      inference.is_singular = true;
  }
  if (!inference.is_singular || inference.variance_floor == 0) return;
  Matrix of_columns;
  Vector& negligible = inference.negligible_variances;
  covariance_in_users_units(model, model.nuisance().inverse(bread), of_columns, negligible);
  for (Index j = 0; j < of_columns.rows; ++j) negligible.push_back(of_columns(j, j));
  scale(negligible, inference.variance_floor);
}

}  // namespace

Inference infer(Model& model, const Vector& coefficients, const Derivatives& information, double factor) {
  const Options& options = model.options;
  const NormalEquations bread(information, model.columns, Vector(model.columns.size()));
  const Nuisance& nuisance = model.nuisance();
  Inference result;
  result.covariance = nuisance.inverse(bread);
  result.cell_means = nuisance.cell_means(bread);
  result.is_solved = bread.is_solved();
  result.condition_number =
      bread.all_kept() ? condition_number(model, information, result.covariance.columns) : kInfinity;
  const bool tests_columns_alone =
      !nuisance.has_errors_for_all() || !model.likelihood().identifies_intercept();
  if (options.errors == Errors::model) {
    if (!tests_columns_alone) result.wald = wald_statistic(model, coefficients, information, nullptr);
  } else {
    result.bread = std::move(result.covariance.columns);
    result.cell_reciprocals = nuisance.cell_reciprocals(information);
    result.covariance = {};
    Meat meat = find_meat(model, coefficients, bread, result.cell_means, factor);
    const bool clustered = options.errors == Errors::clustered;
    result.cell_scores = Matrix(length(meat.cell_scores) / 4, 4);
    result.cell_scores.values = std::move(meat.cell_scores);
    if (clustered) meat.unswept.information = meat.columns;
    // Clusters tie a cube's cells together, and testing them all would take a cells-by-cells matrix.
    if (!tests_columns_alone && !(clustered && nuisance.has_cells()))
      result.wald = wald_statistic(model, coefficients, information, &meat.unswept);
    const Vector squared_cell_scores = meat.cells;
    // A ridge shrinks the sandwich far more along some directions than others, so there the meat is judged.
    if (model.penalty().l2() > 0)
      result.is_singular = is_not_positive_definite(model, meat.columns, 0, meat.columns);
    result.covariance = sandwich(bread, information, result.cell_means, std::move(meat));
    if (bread.all_kept()) check_sandwich_rank(result, model, bread, squared_cell_scores);
  }
  if (tests_columns_alone) result.wald = wald_of_columns(model, coefficients, result.covariance.columns);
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
  cell_variances.resize(layout.cells);
  Vector own = shift;
  double quadratic = 0;
  const Index cells_with_errors = layout.cells - model.nuisance().hidden_cells(layout);
  for (Index c = 0; c < cells_with_errors; ++c) {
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
