// The conditional likelihood's deviance, gradient and information, over blocks of whole strata.
#pragma once

#include "pass/derivatives.hpp"

namespace fastlogit::passes {

struct Conditional {
  using Sums = Derivatives;
  // In the place of the information, the meat of a sandwich may be asked for, with the strata as its units.
  enum Wanted { information, squared_scores, squared_sampled_scores };

  Vector coefficients;
  Wanted wanted = information;

  auto fields() { return std::tie(coefficients, wanted); }
  std::unique_ptr<Tally<Sums>> tally(const Shape& shape) const;
};

}  // namespace fastlogit::passes
