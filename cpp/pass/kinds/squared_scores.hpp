// The sum of each observation's score times itself, in the place of X'WX: the meat of a robust sandwich.
#pragma once

#include "pass/cross_products.hpp"

namespace fastlogit::passes {

// What counts as one observation.
struct Units {
  bool sampling_weights = false;  // a weight then scales one score instead of repeating it
  bool are_rows = false;          // with all their trials; otherwise each trial is one
};

// Sets each row's weight to the sum of its observations' squared residuals, from its means.
inline void square_residuals(Tile& tile, Units units) {
  const double *prior = tile.prior, *y = tile.y, *mu = tile.mu, *rest = tile.one_minus_mu;
  double* weight = tile.weight;
  for (Index i = 0, n = tile.rows; i < n; ++i)
    weight[i] = prior[i] * (y[i] * rest[i] * rest[i] + (1 - y[i]) * mu[i] * mu[i]);
  for (Index i = 0; i < tile.rows && units.are_rows && tile.has_trials; ++i)
    weight[i] = prior[i] > 0 ? tile.residual[i] * tile.residual[i] / tile.own_weight(i) : 0;
  for (Index i = 0; i < tile.rows && units.sampling_weights; ++i) weight[i] *= tile.own_weight(i);
}

struct SquaredScores {
  using Sums = Derivatives;

  Vector coefficients;
  Units units{};
  int power = 0;         // of one less the leverage, by which each square is divided
  Covariance inverse{};  // of X'WX, for the leverages

  auto fields() { return std::tie(coefficients, units, power, inverse); }

  auto tally(const Shape& shape) const {
    shape.check_coefficients(coefficients);
    if (power) shape.check(inverse);
    return tally_information(shape, [this](Tile& tile) {
      tile.predict(coefficients);
      const double deviance = tile.weigh(/*keep_means=*/true);
      double* leverage = tile.eta;
      if (power) tile.quadratic_form(inverse, leverage);
      for (Index i = 0; i < tile.rows && power; ++i)
        leverage[i] *= units.sampling_weights || !(tile.prior[i] > 0) ? tile.weight[i]
                                                                      : tile.weight[i] / tile.own_weight(i);
      square_residuals(tile, units);
      for (Index i = 0; i < tile.rows && power; ++i)  // a row that fits itself leaves 0 over 0
        tile.weight[i] /= leverage[i] < 1 - 1e-6 ? std::pow(1 - leverage[i], power) : kNaN;
      return deviance;
    });
  }
};

}  // namespace fastlogit::passes
