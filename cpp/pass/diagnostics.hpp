// How much each row weighs on the fit, and how badly it is fitted.
#pragma once

#include "pass/basis.hpp"

namespace fastlogit {

// Four rows, with a column for each of the block's: leverage, Cook's distance, and Pearson's and the deviance
// residual, all as R has them for a glm. `inverse` is that of X'WX. Rows that are left out get NaN.
Matrix diagnose(const Block& block, const Basis& basis, const Vector& coefficients, const Covariance& inverse,
                double rank, int threads);

}  // namespace fastlogit
