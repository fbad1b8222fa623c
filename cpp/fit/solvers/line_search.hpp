// How far to go along a Newton step. The whole step is tried first. It is shortened by intersecting tangents
// if the deviance rises, and lengthened geometrically if the deviance is still falling steeply.
#pragma once

#include <optional>

#include "fit/model.hpp"

namespace fastlogit {

// In multiples of the step: enough to hurry a fit along, and enough to cross any tail.
constexpr double kShortReach = 4, kLongestReach = 1e60;

// A point along `step` whose deviance is no higher, with its information; or nothing if there is none.
// A step that leaves the likelihood still rising steeply is lengthened, up to `reach` times.
std::optional<Point> line_search(Model& model, const Point& from, const Vector& step, double reach = 1);

}  // namespace fastlogit
