// Full-batch gradient descent, on the same passes as IRLS.
#pragma once

#include "fit/solvers/newton.hpp"

namespace fastlogit {

// `design` is the X'X that decided the rank.
Outcome gradient_descent(Model& model, Vector start, const Derivatives& design, const Goal& goal);

}  // namespace fastlogit
