// The derivatives under Firth's penalty, which adds each row's leverage as half a success and half a failure.
#pragma once

#include "pass/cross_products.hpp"

namespace fastlogit::passes {

struct Firth {
  using Sums = Derivatives;

  Vector coefficients;
  Covariance inverse;  // of X'WX there
  double gain = 1;     // multiplies the leverage

  auto fields() { return std::tie(coefficients, inverse, gain); }

  auto tally(const Shape& shape) const {
    shape.check_coefficients(coefficients);
    shape.check(inverse);
    return tally_information(shape, [this](Tile& tile) {
      tile.predict(coefficients);
      const double deviance = tile.weigh(/*keep_means=*/true);
      double* variance = tile.eta;
      tile.quadratic_form(inverse, variance);
      for (Index i = 0; i < tile.rows; ++i) {
        const double leverage = gain * tile.weight[i] * std::max(variance[i], 0.0);
        tile.residual[i] += leverage * (tile.one_minus_mu[i] - tile.mu[i]) / 2;
        tile.weight[i] += leverage * tile.mu[i] * tile.one_minus_mu[i];
      }
      return deviance;
    });
  }
};

}  // namespace fastlogit::passes
