// Newton's method from one start, and from others if that fails.
#pragma once

#include "fit/solvers/newton.hpp"

namespace fastlogit {

// `fallback` is the kind of start to try next, and `totals` are of the rows that the model fits.
Outcome newton_with_restarts(Model& model, Point start, Start fallback, const Totals& totals);

}  // namespace fastlogit
