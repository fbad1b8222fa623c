// How far to go along a Newton step.
#pragma once

#include <optional>

#include "fit/model.hpp"

namespace fastlogit {

// A point along `step` whose deviance is no higher, with its information; or nothing if there is none.
// With `may_extend`, a step that leaves the likelihood still rising steeply is lengthened.
std::optional<Point> line_search(Model& model, const Point& from, const Vector& step, bool may_extend);

}  // namespace fastlogit
