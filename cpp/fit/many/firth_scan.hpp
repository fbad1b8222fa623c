// Scans in which every model has Firth's penalty, or the separated ones do.
//
// The shared columns are fitted once and copied, and each candidate starts from that fit: see
// carrier_fit.hpp. A candidate whose signs follow the outcome wherever it is not 0 is separated, so it needs
// no plain fit.
#pragma once

#include "fit/many/each.hpp"

namespace fastlogit {

// Fills in the models that it can vouch for, and lists the others. If only separated models are to have the
// penalty, it tries just the rare candidates.
Indices scan_with_firth(Source& source, const Batch& batch, std::vector<OneOfMany>& results);

}  // namespace fastlogit
