// Counts and weights. It reads no predictor.
#pragma once

#include "pass/tally.hpp"

namespace fastlogit {

struct Totals {
  double rows = 0, trials = 0;  // of positive weight
  double events = 0, non_events = 0;
  double invalid = 0;    // rows whose response or weight is out of range
  Matrix cell_outcomes;  // each cell's events and non-events
  double strata = 0, weight_of_strata = 0;

  double weight() const { return events + non_events; }
  double cell_weight(Index cell) const { return cell_outcomes(cell, 0) + cell_outcomes(cell, 1); }

  auto fields() {
    return std::tie(rows, trials, events, non_events, invalid, cell_outcomes, strata, weight_of_strata);
  }
  void operator+=(const Totals& other);
};

namespace passes {

struct Count {
  using Sums = Totals;

  std::unique_ptr<Tally<Totals>> tally(const Shape& shape) const;
};

}  // namespace passes
}  // namespace fastlogit
