// The sums that Newton's method needs.
#pragma once

#include "pass/tally.hpp"

namespace fastlogit {

struct Derivatives {
  double deviance = 0;
  Vector gradient;          // of the log-likelihood: cells, then columns
  Matrix information;       // X'WX, columns by columns; empty if it was not asked for
  Matrix cells_by_columns;  // its column 0, the constant's, is also the cells' diagonal

  double total_weight() const { return information(0, 0); }

  auto fields() { return std::tie(deviance, gradient, information, cells_by_columns); }

  void operator+=(const Derivatives& other) {
    deviance += other.deviance;
    add_sums(gradient, other.gradient);
    add_sums(information.values, other.information.values);
    add_sums(cells_by_columns.values, other.cells_by_columns.values);
  }

  void multiply(double factor) {
    deviance *= factor;
    for (Vector* values : {&gradient, &information.values, &cells_by_columns.values}) scale(*values, factor);
  }
};

}  // namespace fastlogit
