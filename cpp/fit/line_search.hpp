// How far to go along a Newton step.
#pragma once

#include <optional>

#include "fit/model.hpp"

namespace fastlogit {

// A point along `step` whose deviance is no higher, with its information; or nothing if there is none.
// A step that leaves the likelihood still rising steeply is lengthened, up to `reach` times.
std::optional<Point> line_search(Model& model, const Point& from, const Vector& step, double reach = 1);

}  // namespace fastlogit
