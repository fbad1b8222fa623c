// The scores of some columns, each less its projection on the absorbed factors: by cluster if the rows have
// clusters, and otherwise as the sum of each observation's score times itself.
#pragma once

#include "pass/kinds/squared_scores.hpp"

namespace fastlogit::passes {

struct SweptScores {
  struct Sums {
    Matrix scores;

    auto fields() { return std::tie(scores); }
    void operator+=(const Sums& other) { add_sums(scores.values, other.scores.values); }
  };

  Vector coefficients;
  Indices columns;
  Matrix means;  // cells by those columns
  Units units{};

  auto fields() { return std::tie(coefficients, columns, means, units); }
  std::unique_ptr<Tally<Sums>> tally(const Shape& shape) const;
};

}  // namespace fastlogit::passes
