// How the sum of the fitted probabilities changes as the rows start to move.
#pragma once

#include "pass/kinds/mean.hpp"

namespace fastlogit {

// `moved` has the same rows, with their columns and offset a unit of time along straight lines. Gives the
// rate at the start, and its gradient in the coefficients.
passes::Mean::Sums slope_of_mean(const Block& block, const Block& moved, const Basis& basis,
                                 const Vector& coefficients, int threads);

}  // namespace fastlogit
