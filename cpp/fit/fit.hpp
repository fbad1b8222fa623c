// A whole maximum-likelihood fit. It drops aliased columns, chooses a start, and runs Newton's method. If
// that finds separation, it sets the separated rows aside and fits the rest again. Last comes the covariance.
#pragma once

#include "fit/estimate.hpp"

namespace fastlogit {

Estimate fit(Source& source, const Options& options);

// For work that goes on from a fit. Absorbed cells keep their places, and nothing is compacted.
struct Fitted {
  Estimate estimate;
  Model model;
};
Fitted fit_keeping_model(Source& source, const Options& options);

// Whether two fits can be of one model on the same rows.
inline bool is_same_deviance(double first, double second) {
  return std::abs(first - second) <= 1e-10 * second + 1e-7;
}

}  // namespace fastlogit
