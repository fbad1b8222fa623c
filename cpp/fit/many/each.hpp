// Many models in one call. Each has the numbers of its own fit, and one's trouble never stops the others.
#pragma once

#include "fit/fit.hpp"

namespace fastlogit {

// The last is for values that no fit would take; the caller finds out which.
enum class Verdict { converged, firth, separated, aliased, not_converged, no_data, bad_values };

struct OneOfMany {
  Verdict verdict = Verdict::no_data;
  double rows = 0, deviance = kNaN;
  double ratio = kNaN;             // the likelihood-ratio statistic of an added column
  Vector coefficients, variances;  // as they are reported; with an added column, just its own
  bool has_singular_sandwich = false;
};

struct Batch {
  Options options;
  bool firth_if_separated = false;
};

// A model for each of the `count` columns that the source's blocks have added, as one more predictor.
std::vector<OneOfMany> fit_each_column(Source& source, const Batch& batch, Index count);
// A model for each of those columns as the response.
std::vector<OneOfMany> fit_each_response(Source& source, const Batch& batch, Index count, bool has_trials);
// A model for each group's rows. A row with a negative code is in none. If `wanted` is given, it has a row of
// flags for each group, which say which of the options' columns that group is to estimate.
std::vector<OneOfMany> fit_each_group(const Block& block, const View& codes, Index groups, const Batch& batch,
                                      const std::uint8_t* wanted, int threads);

}  // namespace fastlogit
