// A start for a ridge fit with far more columns than rows.
//
// The slopes lie in the span of the rows, and the penalty does not change under a rotation. So with
// XX' = LL', the fit of the square L has the same linear predictor, and gives the slopes back.
#pragma once

#include "fit/model.hpp"

namespace fastlogit {

// Nothing, unless the rows are few, dense and at hand.
std::optional<Vector> row_space_start(const Model& model);

}  // namespace fastlogit
