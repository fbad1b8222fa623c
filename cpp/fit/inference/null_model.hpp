// The model without predictors.
#pragma once

#include "fit/model.hpp"

namespace fastlogit {

// As in R: the deviance of the intercept alone if the model has one (or a cube), with any offset kept.
// `totals` are of all the rows.
double binomial_null_deviance(const Model& model, const Totals& totals);

}  // namespace fastlogit
