// The deviance of the model without predictors. It has a closed form unless there is an offset, and then the
// intercept is found by Newton's method within a bracket.
#pragma once

#include "fit/model.hpp"

namespace fastlogit {

// As in R: the deviance of the intercept alone if the model has one (or a cube), with any offset kept.
// `totals` are of all the rows.
double binomial_null_deviance(const Model& model, const Totals& totals);

}  // namespace fastlogit
