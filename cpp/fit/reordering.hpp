// One model in two layouts. Column j of the caller's is column places[j] of the one that is fitted.
#pragma once

#include "fit/estimate.hpp"

namespace fastlogit {

Options reordered(Options options, const Indices& places);
// Back to the caller's layout.
void restore_order(Estimate& estimate, const Layout& layout, const Indices& places);

}  // namespace fastlogit
