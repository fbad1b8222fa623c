// The deviance and its derivatives at some coefficients.
#pragma once

#include "pass/cross_products.hpp"

namespace fastlogit::passes {

struct Likelihood {
  using Sums = Derivatives;

  Vector coefficients;
  bool with_information = true;  // without X'WX, a pass runs at the speed of memory

  auto fields() { return std::tie(coefficients, with_information); }

  auto tally(const Shape& shape) const {
    shape.check_coefficients(coefficients);
    const auto weigh = [this](Tile& tile) {
      tile.predict(coefficients);
      return tile.weigh();
    };
    return with_information ? tally_information(shape, weigh) : tally_gradient(shape, weigh);
  }
};

}  // namespace fastlogit::passes
