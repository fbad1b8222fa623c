// The linear predictor of each row, and its variance.
#pragma once

#include "pass/basis.hpp"

namespace fastlogit {

// Writes x'coefficients + offset to `out`, as a probability if asked. With a covariance, also writes the
// variance of the linear predictor. Rows that the block leaves out get NaN.
void predict(const Block& block, const Basis& basis, const Vector& coefficients, bool as_probability,
             double* out, const Covariance* covariance, double* variance, int threads);

}  // namespace fastlogit
