// The sum of each observation's score times itself, in the place of X'WX: the meat of a robust sandwich.
#pragma once

#include "pass/cross_products.hpp"

namespace fastlogit::passes {

// Sets each row's weight to the sum of its observations' squared residuals, from its means.
inline void square_residuals(Tile& tile, bool sampling_weights) {
  const double *prior = tile.prior, *y = tile.y, *mu = tile.mu, *rest = tile.one_minus_mu;
  double* weight = tile.weight;
  for (Index i = 0, n = tile.rows; i < n; ++i)
    weight[i] = prior[i] * (y[i] * rest[i] * rest[i] + (1 - y[i]) * mu[i] * mu[i]);
  for (Index i = 0; i < tile.rows && sampling_weights; ++i)
    if (prior[i] > 0) weight[i] *= tile.has_trials ? prior[i] / tile.trials[i] : prior[i];
}

struct SquaredScores {
  using Sums = Derivatives;

  Vector coefficients;
  bool sampling_weights = false;  // a weight then scales one score instead of repeating it

  auto fields() { return std::tie(coefficients, sampling_weights); }

  auto tally(const Shape& shape) const {
    shape.check_coefficients(coefficients);
    return tally_information(shape, [this](Tile& tile) {
      tile.predict(coefficients);
      const double deviance = tile.weigh(/*keep_means=*/true);
      square_residuals(tile, sampling_weights);
      return deviance;
    });
  }
};

}  // namespace fastlogit::passes
