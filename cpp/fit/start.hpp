// Starting values.
#pragma once

#include <optional>

#include "fit/model.hpp"
#include "pass/kinds/design.hpp"

namespace fastlogit {

passes::Design design_request(const Model& model, const Totals& totals, Start kind);
Point regression_start(Model& model, const passes::Design& request, const Derivatives& design);

// Fits a sample, then closes in with gradient-only passes over all the rows, so that one exact pass is
// usually enough. Gives nothing if the data are small or the sample is singular or separated.
std::optional<Point> start_from_sample(Model& model, const Totals& totals);

// Firth's penalised likelihood can have several peaks when a row has great leverage. These are the points
// where it peaks along the path of an unpenalised fit from `start`.
std::vector<Vector> firth_starts(const Model& model, Vector start);

}  // namespace fastlogit
