// Newton's steps by conjugate gradients, with a pass over the rows for each product with X'WX. Memory grows
// with the columns, and not their square. It needs the l2 penalty, which rules out both aliasing and
// separation, and which bounds the error that a residual can hide.
#pragma once

#include "fit/solvers/newton.hpp"

namespace fastlogit {

// How many passes conjugate gradients may take before X'WX would have been cheaper, or 0 if they should not
// be tried.
Index passes_for_conjugate_gradients(const Model& model, const Totals& totals);

// The first point of a penalised fit, which has no design pass to check the columns or measure their scales.
Point checked_start(Model& model, Vector start);

// For l1 with very many coefficients: Newton's step within their present signs, stopping each at 0.
Step orthant_step(Model& model, Point& point);

// Gives up with Status::unsolved once it has used so many passes. `start` is in centred units.
Outcome newton_without_matrix(Model& model, const Totals& totals, Vector start, Index most_passes);

}  // namespace fastlogit
