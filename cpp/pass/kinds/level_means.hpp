// What Mean gives, with every row set to each level of one factor in turn. The rows must come with that
// factor at its level 0.
#pragma once

#include "pass/tally.hpp"

namespace fastlogit::passes {

struct LevelMeans {
  struct Sums {
    Matrix by_level;  // a row for each: the total, and then its gradient

    auto fields() { return std::tie(by_level); }
    void operator+=(const Sums& other) { add_sums(by_level.values, other.by_level.values); }
  };

  Vector coefficients;
  Index levels = 0;
  Indices strides;  // for each of the layout's factors, how far its level moves with this one's

  auto fields() { return std::tie(coefficients, levels, strides); }
  std::unique_ptr<Tally<Sums>> tally(const Shape& shape) const;
};

}  // namespace fastlogit::passes
