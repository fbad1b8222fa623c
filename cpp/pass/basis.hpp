// The columns that a pass works in, and the rows that it leaves out.
#pragma once

#include <tuple>

#include "data/block.hpp"
#include "pass/likelihoods/tile_likelihood.hpp"

namespace fastlogit {

// Numeric columns have `centre` subtracted. Each derived column is a linear combination of the cells and
// centred columns, and follows them in every vector and matrix.
struct Basis {
  Vector centre;
  std::vector<Vector> derived;

  auto fields() { return std::tie(centre, derived); }
};

// The rows on which x'direction, signed towards the observed outcome, exceeds the threshold.
struct HalfSpace {
  Vector direction;
  double threshold = 0;

  auto fields() { return std::tie(direction, threshold); }
};

// A covariance matrix without the block between different cells.
struct Covariance {
  Matrix columns;
  Matrix cells_by_columns;
  Vector cell_variances;

  auto fields() { return std::tie(columns, cells_by_columns, cell_variances); }
};

// A layout as a basis extends it. A request may come from another process, so each is checked against this.
struct Shape {
  const Layout& layout;
  const Index derived;

  Shape(const Layout& of_rows, const Basis& basis) : layout(of_rows), derived(length(basis.derived)) {
    require(length(basis.centre) == layout.numeric, "there must be one centre for each numeric column");
    for (const Vector& column : basis.derived) check_direction(column);
  }

  Index dense() const { return layout.first_level() + derived; }  // the constant, numeric and derived
  Index levels() const { return layout.factor_levels() + layout.sparse; }  // the columns that are not
  Index columns() const { return layout.columns() + derived; }

  // For the kinds of pass that take the information to be X'WX with a diagonal W.
  void check_independent_rows() const {
    require(likelihood_for(layout)->has_independent_rows(), "this kind of pass needs independent rows");
  }
  void check_direction(const Vector& direction) const {
    require(length(direction) == layout.size(), "a direction's length is wrong");
  }
  // Derived columns may be left off the end.
  void check_coefficients(const Vector& coefficients) const {
    require(length(coefficients) >= layout.size() && length(coefficients) <= layout.size() + derived,
            "the number of coefficients is wrong");
  }
  void check(const Covariance& covariance) const {
    require(layout.cell_levels.size() <= 1 && covariance.columns.rows == columns() &&
                covariance.columns.cols == columns() && covariance.cells_by_columns.rows == layout.cells &&
                (!layout.cells || covariance.cells_by_columns.cols == columns()) &&
                length(covariance.cell_variances) == layout.cells,
            "the covariance's shape is wrong");
  }
};

}  // namespace fastlogit
