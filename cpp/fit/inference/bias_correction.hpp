// The analytical correction of Fernandez-Val and Weidner (2016), for one or two absorbed factors.
#pragma once

#include "fit/solvers/newton.hpp"

namespace fastlogit {

// From the maximum, moves the slopes by their estimated bias and fits the factors' effects again.
Outcome correct_bias(Model& model, Outcome maximum);

}  // namespace fastlogit
