// The proximal Newton method, for the l1 penalty. Each step minimises the likelihood's quadratic plus the
// penalty itself, so zeros are exact, and a step is small only where the conditions for an optimum hold on
// all the columns.
#pragma once

#include "fit/solvers/newton.hpp"

namespace fastlogit {

// `start` is in centred units. Like l2, the penalty rules out both aliasing and separation.
Outcome newton_with_lasso(Model& model, Vector start);

// The columns worth a place in the next quadratic, in ascending order: the constant, those that are not 0,
// and the strongest of the rest whose `strength`, their score over their penalty, is above `least`.
Indices working_set(const Vector& coefficients, const Vector& strength, double least);

}  // namespace fastlogit
