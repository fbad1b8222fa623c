// The score of each cluster: the sum of x times the residual over its rows, for a cluster-robust sandwich.
#pragma once

#include "pass/tally.hpp"

namespace fastlogit::passes {

struct ClusterScores {
  struct CellScore {
    Index key;  // cluster * cells + cell
    double score;
  };

  struct Sums {
    UnfilledMatrix columns;        // a row for each cluster
    std::vector<CellScore> cells;  // only those with rows, by ascending key

    auto fields() { return std::tie(columns, cells); }
    void operator+=(const Sums& other);
  };

  Vector coefficients;

  auto fields() { return std::tie(coefficients); }
  std::unique_ptr<Tally<Sums>> tally(const Shape& shape) const;
};

}  // namespace fastlogit::passes
