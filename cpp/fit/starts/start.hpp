// Starting values. The usual start is one Newton step from the model without slopes, which is a linear
// regression, rescaled to approximate Fisher's linear discriminant.
#pragma once

#include <optional>

#include "fit/model.hpp"
#include "pass/kinds/design.hpp"

namespace fastlogit {

passes::Design design_request(const Model& model, const Totals& totals, Start kind);
Point regression_start(Model& model, const passes::Design& request, const Derivatives& design);

// 1 if the design's sums suggest that a column is other than 0 only in events, -1 if only in non-events, and
// otherwise 0. They show it for a column of one sign, in a model without cells or an offset.
int single_outcome(const passes::Design& request, const Derivatives& design, Index column);

// Firth's penalised likelihood can have several peaks when a row has great leverage. These are the points
// where it peaks along the path of an unpenalised fit from `start`.
std::vector<Vector> firth_starts(const Model& model, Vector start);

}  // namespace fastlogit
