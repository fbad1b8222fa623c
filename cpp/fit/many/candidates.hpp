// The deviances of many models near one that has been fitted, for stepwise selection. Each is fitted by
// quasi-Newton steps, seeded with the fitted model's X'WX, and they share every pass.
#pragma once

#include "fit/model.hpp"

namespace fastlogit {

// `current` holds the fitted coefficients in the user's units, and each candidate lists its columns. One
// that is not plainly of full rank, or does not settle, gets NaN and needs a fit of its own.
Vector candidate_deviances(Source& source, const Options& options, const Vector& current,
                           const std::vector<Indices>& candidates);

}  // namespace fastlogit
