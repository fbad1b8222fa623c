// Saves passes over rows that are slow to reach. The exact sums at one point give those at a point nearby,
// except for the change in curvature on the way, and a sample of the rows can estimate that.
#pragma once

#include "fit/model.hpp"

namespace fastlogit {

// Returns a point nearer the optimum than `start`, or that point itself, for at most one more pass.
// `equations` are those of `start`, and `sample` has sums on the scale of the model's.
Point approach_with_foresight(Model& model, Model& sample, Point start, const NormalEquations& equations);

}  // namespace fastlogit
