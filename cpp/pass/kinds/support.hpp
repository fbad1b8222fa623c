// X'X over the rows of positive weight. Its null space is what those rows leave undetermined.
#pragma once

#include "pass/cross_products.hpp"

namespace fastlogit::passes {

struct Support {
  using Sums = Derivatives;

  auto tally(const Shape& shape) const {
    return tally_information(shape, [](Tile& tile) {
      for (Index i = 0; i < tile.padded_rows; ++i) tile.weight[i] = tile.prior[i] > 0;
      std::fill_n(tile.residual, tile.padded_rows, 0.0);
      return 0.0;
    });
  }
};

}  // namespace fastlogit::passes
