// The sums that Newton's method needs.
#pragma once

#include "pass/tally.hpp"

namespace fastlogit {

class Absorption;

struct Derivatives {
  double deviance = 0;
  Vector gradient;          // of the log-likelihood: cells, then columns
  Matrix information;       // X'WX, columns by columns; empty if it was not asked for
  Matrix cells_by_columns;  // its column 0, the constant's, is also the cells' diagonal
  Vector by_combination{};  // with several absorbed factors, the weights that make up the cells' block
  // Set where a fit receives these sums: what solves with that block, and a number for these very sums.
  Absorption* absorption = nullptr;
  Index pass = -1;

  double total_weight() const { return information(0, 0); }

  auto fields() { return std::tie(deviance, gradient, information, cells_by_columns, by_combination); }

  void operator+=(const Derivatives& other) {
    deviance += other.deviance;
    add_sums(gradient, other.gradient);
    add_sums(information.values, other.information.values);
    add_sums(cells_by_columns.values, other.cells_by_columns.values);
    add_sums(by_combination, other.by_combination);
  }

  void multiply(double factor) {
    deviance *= factor;
    for (Vector* values : {&gradient, &information.values, &cells_by_columns.values, &by_combination})
      scale(*values, factor);
  }
};

}  // namespace fastlogit
