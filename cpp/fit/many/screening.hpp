// Models that each add one column to the same others.
//
// The shared columns are fitted once. One pass gives every candidate its first Newton step from there;
// gradient passes, seeded with that bordered X'WX, close in; and an exact pass ends each fit. All the
// candidates share each pass.
#pragma once

#include "fit/many/each.hpp"

namespace fastlogit {

// Gives nothing if the options or the values need a fit of its own for each model.
std::optional<Fitted> fit_shared_columns(Source& source, const Options& options);

// Fills in those that turn out to be plain. The others, which it lists, need a fit of their own.
Indices screen(Source& source, const Batch& batch, std::vector<OneOfMany>& results);

}  // namespace fastlogit
