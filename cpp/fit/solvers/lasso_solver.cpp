#include "fit/solvers/lasso_solver.hpp"

#include "algebra/lasso.hpp"
#include "fit/solvers/conjugate_solver.hpp"
#include "pass/kinds/folds.hpp"

namespace fastlogit {
namespace {

class LassoSolver : public Solver {
 public:
  explicit LassoSolver(Model& model) : model_(model) {}

  Step step(Point& point) override {
    return point.sums.information.rows ? with_all_columns(point) : with_some(point);
  }

 private:
  static constexpr Index kLargestSet = 3000;  // beyond which a set's X'WX costs more than doing without

  // `curvature` has any l2 in it already, as the scores do.
  LassoStep solve(const Point& point, const Indices& columns, Matrix curvature, Vector scores) const {
    const Index n = length(columns);
    LassoProblem problem{
        std::move(curvature),          std::move(scores), {}, Vector(n, model_.penalty().l1()), Vector(n),
        model_.options.has_intercept()};
    for (Index j : columns) problem.coefficients.push_back(point.coefficients[model_.layout.cells + j]);
    if (n && columns[0] == 0) problem.l1[0] = problem.first_is_intercept ? 0 : kInfinity;
    return solve_lasso(std::move(problem));
  }

  // Any cells are swept out first, and then follow the columns.
  Step with_all_columns(const Point& point) {
    const Derivatives& sums = point.sums;
    const Indices& columns = model_.columns;
    const Index cells = model_.layout.cells, n = length(columns);
    const Vector reciprocals = sums.absorption ? Vector() : reciprocals_of_cell_weights(sums);
    Matrix curvature = sweep_cells(sums, columns, reciprocals);
    Vector scores(n);
    for (Index k = 0; k < n; ++k) scores[k] = point.smooth_gradient[cells + columns[k]];
    const auto projection =
        sums.absorption ? sums.absorption->project(sums, columns, {}, Absorption::kExact) : nullptr;
    if (projection) {
      add_scaled(curvature.values, -1, projection->explained.values);
      add_scaled(scores, -1, projection->explained_gradient);
    }
    for (Index c = 0; c < length(reciprocals); ++c)
      for (Index k = 0; k < n; ++k)
        scores[k] -= sums.gradient[c] * reciprocals[c] * sums.cells_by_columns(c, columns[k]);
    mirror_lower_triangle(curvature);

    const LassoStep found = solve(point, columns, std::move(curvature), std::move(scores));
    Step step{Vector(model_.size()), found.is_solved && (!projection || projection->is_finished)};
    for (Index k = 0; k < n; ++k) step.change[cells + columns[k]] = found.change[k];
    for (Index c = 0; c < cells; ++c) {
      if (projection) {
        step.change[c] = projection->means(c, n) - dot(projection->means.row(c), found.change.data(), n);
      } else {
        const double explained =
            dot(sums.cells_by_columns.row(c), step.change.data() + cells, model_.layout.columns());
        step.change[c] = reciprocals[c] * (sums.gradient[c] - explained);
      }
    }
    return step;
  }

  Step with_some(Point& point) {
    Vector strength(model_.size());
    for (Index j : model_.columns) strength[j] = std::abs(point.smooth_gradient[j]) / model_.penalty().l1();
    const Indices columns = working_set(point.coefficients, strength, 0.95);
    if (length(columns) > kLargestSet) return orthant_step(model_, point);
    Matrix curvature = model_.run(passes::SomeInformation{point.coefficients, columns}).table;
    Vector scores;
    for (Index k = 0; k < length(columns); ++k) {
      scores.push_back(point.smooth_gradient[columns[k]]);
      if (k > 0) curvature(k, k) += model_.penalty().l2();
      strength[columns[k]] = 0;
    }
    const LassoStep found = solve(point, columns, std::move(curvature), std::move(scores));
    Step step{Vector(model_.size()),
              found.is_solved && *std::max_element(strength.begin(), strength.end()) <= 1 + 1e-7};
    for (Index k = 0; k < length(columns); ++k) step.change[columns[k]] = found.change[k];
    return step;
  }

  Model& model_;
};

}  // namespace

Indices working_set(const Vector& coefficients, const Vector& strength, double least) {
  constexpr Index kLeastNewcomers = 100;
  Indices columns{0}, others;
  for (Index j = 1; j < length(coefficients); ++j)
    if (coefficients[j] != 0) {
      columns.push_back(j);
    } else if (strength[j] > least) {
      others.push_back(j);
    }
  const Index count = std::min(length(others), std::max(kLeastNewcomers, length(columns)));
  std::partial_sort(others.begin(), others.begin() + count, others.end(), [&](Index a, Index b) {
    return std::pair(-strength[a], a) < std::pair(-strength[b], b);
  });
  columns.insert(columns.end(), others.begin(), others.begin() + count);
  std::sort(columns.begin(), columns.end());
  return columns;
}

Outcome newton_with_lasso(Model& model, Vector start) {
  constexpr Index kFewColumns = 500;
  const Layout& layout = model.layout;
  const Options& options = model.options;
  const bool is_wide = options.solver == Solving::by_cost ? layout.columns() > kFewColumns
                                                          : options.solver != Solving::by_cholesky;
  model.forms_matrix = !is_wide || model.nuisance().has_cells() || !model.likelihood().is_sum_over_rows();
  LassoSolver solver(model);
  return newton(model, solver, checked_start(model, std::move(start)), final_goal(model));
}

}  // namespace fastlogit
