// The sum of x w (1 - 2 mu), with each row divided by the total weight of each of its absorbed levels. Once
// the factors are projected out, this drives the bias that many levels with few rows give the slopes.
#pragma once

#include "pass/cross_products.hpp"

namespace fastlogit::passes {

struct Skewness {
  using Sums = Derivatives;  // in the place of the gradient

  Vector coefficients;
  Vector reciprocals;  // of the cells' weights

  auto fields() { return std::tie(coefficients, reciprocals); }

  auto tally(const Shape& shape) const {
    shape.check_coefficients(coefficients);
    require(length(reciprocals) == shape.layout.cells, "each cell needs a weight");
    return tally_gradient(shape, [this](Tile& tile) {
      tile.predict(coefficients);
      const double deviance = tile.weigh(/*keep_means=*/true);
      for (Index i = 0; i < tile.rows; ++i) {
        double share = 0;
        for (const Tile::Levels& f : tile.cells) share += reciprocals[f.first + f.level[i]];
        tile.residual[i] = share * tile.weight[i] * (tile.one_minus_mu[i] - tile.mu[i]);
      }
      return deviance;
    });
  }
};

}  // namespace fastlogit::passes
