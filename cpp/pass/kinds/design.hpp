// The pass that decides the rank and also gives the start. Its weights are constant (within a cell), so the
// Newton step from it is a linear regression. Any offset moves from the linear predictor to the response.
#pragma once

#include "pass/cross_products.hpp"

namespace fastlogit::passes {

struct Design {
  using Sums = Derivatives;

  Vector coefficients;
  double gain = 1;  // multiplies the residuals

  auto fields() { return std::tie(coefficients, gain); }

  auto tally(const Shape& shape) const {
    shape.check_coefficients(coefficients);
    return tally_information(shape, [this](Tile& tile) {
      tile.predict(coefficients, /*with_offset=*/false);
      const double deviance = weigh_as_independent(tile, /*keep_means=*/false);
      for (Index i = 0; i < tile.rows && (tile.has_offset || gain != 1); ++i)
        tile.residual[i] = gain * tile.residual[i] - tile.weight[i] * tile.offset[i];
      return deviance;
    });
  }
};

}  // namespace fastlogit::passes
