// Profile-likelihood intervals and likelihood-ratio tests. Under Firth's penalty, the likelihood is
// penalised.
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

// The rise in Firth's penalised deviance when these coefficients are all held at 0.
double penalised_ratio(Source& source, const Options& options, const Indices& places);

}  // namespace fastlogit
