// Translates options and estimates between the caller's order of columns and the order in which they are
// fitted, after mostly-zero columns have been made sparse. The caller's column j is the fitted column
// places[j].
#pragma once

#include "fit/estimate.hpp"

namespace fastlogit {

Options reordered(Options options, const Indices& places);
// Back to the caller's layout.
void restore_order(Estimate& estimate, const Layout& layout, const Indices& places);

}  // namespace fastlogit
