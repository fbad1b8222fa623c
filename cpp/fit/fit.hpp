// A whole fit: rank, start, iteration, separation and covariance.
#pragma once

#include "fit/estimate.hpp"

namespace fastlogit {

Estimate fit(Source& source, const Options& options);

}  // namespace fastlogit
