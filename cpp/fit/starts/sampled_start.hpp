// A start from some of the rows, improved by gradient-only passes over all of them, so that one exact X'WX
// is usually enough.
#pragma once

#include <optional>

#include "fit/solvers/newton.hpp"

namespace fastlogit {

// A start also shows that the columns are of full rank. There is none if the data are small, or if the
// sample is singular or separated. The outcome's point is the start, unless it has converged already.
std::optional<Outcome> start_from_sample(Model& model, const Totals& totals);

}  // namespace fastlogit
