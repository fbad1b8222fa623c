// Profile-likelihood intervals and likelihood-ratio tests. All the bounds are first sought together (see
// profile_search.hpp). Any that is left is found by false position, with a constrained fit at each trial
// value. Under Firth's penalty, the likelihood is the penalised one.
#pragma once

#include "fit/fit.hpp"

namespace fastlogit {

struct Profile {
  double deviance;  // of the fit
  Matrix table;     // for each coefficient: its lower and upper bounds, and the statistic against 0
};

// The bounds are where the deviance has risen by z^2. What cannot be found is NaN. If the fit does not have
// the deviance that is expected, the rows are not the caller's, and the table is empty.
Profile profile(Source& source, const Options& options, const Indices& places, double z,
                double expected_deviance);

// The rise in Firth's penalised deviance when these coefficients are all fixed at 0.
double penalised_ratio(Source& source, const Options& options, const Indices& places);

}  // namespace fastlogit
