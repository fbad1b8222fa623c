// Passes for models that each have one of the block's added columns. The basis must end with a derived
// column, whose place that one takes.
#pragma once

#include "pass/cross_products.hpp"

namespace fastlogit::passes {

// As Likelihood, without the rows in which the added column is missing.
struct Added {
  using Sums = Derivatives;

  Vector coefficients;
  Index column = 0;
  double centre = 0;
  bool with_information = false;

  auto fields() { return std::tie(coefficients, column, centre, with_information); }
  std::unique_ptr<Tally<Sums>> tally(const Shape& shape) const;
};

// What each of some added columns would bring to X'WX and the gradient, at the fit that has none of them.
struct Borders {
  struct Border {
    Vector products;  // with every column, and last with itself
    double score = 0, missing = 0, least = kInfinity, most = -kInfinity;

    auto fields() { return std::tie(products, score, missing, least, most); }
  };

  struct Sums {
    std::vector<Border> borders;

    auto fields() { return std::tie(borders); }
    void operator+=(const Sums& other);
  };

  Vector coefficients;
  Index first = 0, count = 0;

  auto fields() { return std::tie(coefficients, first, count); }
  std::unique_ptr<Tally<Sums>> tally(const Shape& shape) const;
};

}  // namespace fastlogit::passes
