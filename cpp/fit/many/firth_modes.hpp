// Firth's penalised likelihood can have several modes. A single fit searches for the highest, and a scan does
// not, so a scan keeps only those of its estimates that show no sign of another.
#pragma once

#include "fit/many/carrier_fit.hpp"

namespace fastlogit {

// Whether some row lies so far out in the shared columns that the penalty could make a mode for its sake.
bool has_outlying_row(const ScanDesign& design, const DenseRows& rows, const ScanPoint& shared_fit);

// `carriers` is as for CarrierFit, and `largest` is the largest size of the candidate's values.
bool has_one_mode(const ScanDesign& design, const CandidateRows& rows, const CandidateRows& carriers,
                  double largest, const CandidateEstimate& estimate);

}  // namespace fastlogit
