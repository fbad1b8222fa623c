// What a fit returns.
#pragma once

#include "fit/inference/covariance.hpp"
#include "fit/solvers/newton.hpp"

namespace fastlogit {

// Vectors run over the cells and then all the layout's columns.
struct Estimate {
  Status status = Status::converged;
  int iterations = 0;
  Totals totals;
  Vector cell_weights;

  // In the user's units. What was not estimated is 0; what is separated is far along its direction.
  // The variance of either is NaN.
  Vector coefficients, variances;
  Matrix covariance;  // of the columns
  std::vector<bool> estimated, separated;
  // For the first few aliased columns: each one's place, and the places of what it is a combination of.
  std::vector<std::pair<Index, Indices>> dependences;
  double deviance = kNaN, null_deviance = kNaN;
  double separated_rows = 0;
  Index zeros = 0;  // how many coefficients the l1 penalty has set to 0

  // The same fit in the working basis, where predictions and their errors lose no digits.
  Basis basis;
  Vector working;
  // The part of `working` that only carries separated rows to probabilities of 0 or 1. Empty if there are
  // none.
  Vector limit_shift;
  // Centred coefficients that could be added without changing the fit, each as Rank::null_direction: because
  // columns are aliased, and because only separated rows tell them apart. Each is empty if there are none.
  Vector aliased_direction, unidentified_direction;
  Inference inference;

  // Of absorbed levels, which then have no place above. They go with the centred columns.
  Vector effects;
};

// Fills in the numbers from where Newton's method ended. The totals, and which coefficients are estimated
// and separated, must be there already.
void complete(Estimate& estimate, Model& model, Outcome outcome);
// Moves the cells' coefficients to `effects`. In a dependence, the place -1 then stands for them.
void set_cells_apart(Estimate& estimate, const Layout& layout);

}  // namespace fastlogit
