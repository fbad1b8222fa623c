// Robust and clustered covariances, B M B. The bread B is the inverse of X'WX, and the meat M is the sum of s
// s' over the scores s of independent units: rows, strata or clusters. Several ways of clustering combine by
// inclusion and exclusion (Cameron, Gelbach and Miller, 2011).
#pragma once

#include "fit/model.hpp"

namespace fastlogit {

// What a sandwich needs of the scores, with the cells swept out of the columns, and times G / (G - 1).
struct Meat {
  Matrix columns;           // the sum of t t', for each unit's swept score t
  Matrix cells_by_columns;  // the sum of u t, for its score u in each cell; absorbed cells have none
  Vector cells;             // the sum of u^2
  Derivatives unswept{};    // of rows that are their own units, for testing the cells too
  Vector cell_scores{};     // as Inference has them, by rows
};

inline double small_sample_factor(double units) { return units > 1 ? units / (units - 1) : kNaN; }

// `means` are the cube's, and `factor` multiplies the meat if there are no clusters.
Meat find_meat(Model& model, const Vector& coefficients, const NormalEquations& bread, const Matrix& means,
               double factor);

// The two ways in which nuisance effects are swept out of the scores: by subtracting the means of a cube's
// cells, if there are any, and by projecting out absorbed factors.
Meat meat_with_cell_means(Model& model, const Vector& coefficients, const NormalEquations& bread,
                          const Matrix& means);
Meat meat_beside_absorbed_factors(Model& model, const Vector& coefficients, const NormalEquations& bread);

Covariance sandwich(const NormalEquations& bread, const Derivatives& information, const Matrix& means,
                    Meat meat);

}  // namespace fastlogit
