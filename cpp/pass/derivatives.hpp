// The sums that Newton's method needs.
#pragma once

#include "pass/tally.hpp"

namespace fastlogit {

class Absorption;
struct Factorised;

struct Derivatives {
  double deviance = 0;
  Vector gradient;                  // of the log-likelihood: cells, then columns
  Matrix information;               // X'WX, columns by columns; empty if it was not asked for
  UnfilledMatrix cells_by_columns;  // its column 0, the constant's, is also the cells' diagonal
  // With several absorbed factors, the weights that make up the cells' block.
  UnfilledVector by_combination{};
  // In place of those three, laid out as the gradient is: X'WX's row for the constant, and its diagonal.
  Vector with_constant{}, diagonal{};
  double weight = 0;
  // Set where a fit receives these sums: the threads that algebra on them may use, what solves with that
  // block, and a number for these very sums.
  int threads = 1;
  Absorption* absorption = nullptr;
  Index pass = -1;
  // The last factorisation of these sums. Whoever changes them once they have been solved must reset it.
  mutable std::shared_ptr<const Factorised> factorised{};

  bool has_curvature() const { return information.rows || !diagonal.empty(); }
  // A column's weighted sum, and sum of squares.
  double total(Index j, Index cells) const {
    return information.rows ? information(j, 0) : with_constant[cells + j];
  }
  double squares(Index j, Index cells) const {
    return information.rows ? information(j, j) : diagonal[cells + j];
  }
  double total_weight() const { return information.rows ? information(0, 0) : weight; }

  void take_diagonal(const Derivatives& from) {
    diagonal = from.diagonal;
    with_constant = from.with_constant;
    weight = from.weight;
  }

  auto fields() {
    return std::tie(deviance, gradient, information, cells_by_columns, by_combination, with_constant,
                    diagonal, weight);
  }

  void operator+=(const Derivatives& other) {
    deviance += other.deviance;
    add_sums(gradient, other.gradient);
    add_sums(information.values, other.information.values);
    add_sums(cells_by_columns.values, other.cells_by_columns.values);
    add_sums(by_combination, other.by_combination);
    add_sums(with_constant, other.with_constant);
    add_sums(diagonal, other.diagonal);
    weight += other.weight;
  }

  void multiply(double factor) {
    deviance *= factor;
    weight *= factor;
    factorised.reset();
    for (Vector* values : {&gradient, &information.values, &with_constant, &diagonal}) scale(*values, factor);
    for (UnfilledVector* values : {&cells_by_columns.values, &by_combination}) scale(*values, factor);
  }
};

}  // namespace fastlogit
