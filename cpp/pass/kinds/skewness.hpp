// The sums behind the bias that many absorbed levels with few rows give the slopes.
#pragma once

#include "pass/cross_products.hpp"

namespace fastlogit::passes {

// The sum of x w, with each row's sampling weight counted twice. For a level, that is its score's variance.
struct ScoreVariances {
  using Sums = Derivatives;  // in the place of the gradient

  Vector coefficients;

  auto fields() { return std::tie(coefficients); }

  auto tally(const Shape& shape) const {
    shape.check_coefficients(coefficients);
    return tally_gradient(shape, [this](Tile& tile) {
      tile.predict(coefficients);
      const double deviance = tile.weigh();
      for (Index i = 0; i < tile.rows; ++i) tile.residual[i] = tile.own_weight(i) * tile.weight[i];
      return deviance;
    });
  }
};

// The sum of x w (1 - 2 mu), with each row multiplied by the variance of its levels' estimated effects. Once
// the factors are projected out, this drives the bias.
struct Skewness {
  using Sums = Derivatives;  // in the place of the gradient

  Vector coefficients;
  Vector variances;  // of the cells' effects

  auto fields() { return std::tie(coefficients, variances); }

  auto tally(const Shape& shape) const {
    shape.check_coefficients(coefficients);
    require(length(variances) == shape.layout.cells, "each cell needs a variance");
    return tally_gradient(shape, [this](Tile& tile) {
      tile.predict(coefficients);
      const double deviance = tile.weigh(/*keep_means=*/true);
      for (Index i = 0; i < tile.rows; ++i) {
        double variance = 0;
        for (const Tile::Levels& f : tile.cells) variance += variances[f.first + f.level[i]];
        tile.residual[i] = variance * tile.weight[i] * (tile.one_minus_mu[i] - tile.mu[i]);
      }
      return deviance;
    });
  }
};

}  // namespace fastlogit::passes
