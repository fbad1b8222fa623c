#include "fit/reordering.hpp"

namespace fastlogit {
namespace {

// The columns begin at `first`. Whatever comes before or after them stays where it is.
template <class Values>
void restore(Values& values, Index first, const Indices& places) {
  if (values.empty()) return;
  const Values fitted(values.begin() + first, values.begin() + first + length(places));
  for (Index j = 0; j < length(places); ++j) values[first + j] = fitted[places[j]];
}

void restore_columns(Matrix& matrix, const Indices& places) {
  for (Index i = 0; i < matrix.rows; ++i) {
    const Vector fitted(matrix.row(i), matrix.row(i) + length(places));
    for (Index j = 0; j < length(places); ++j) matrix(i, j) = fitted[places[j]];
  }
}

}  // namespace

Options reordered(Options options, const Indices& places) {
  for (Indices* columns : {&options.columns, &options.constant})
    for (Index& j : *columns) j = places[j];
  const Vector given = options.initial;
  if (length(given) >= length(places)) {
    const Index cells = length(given) - length(places);
    for (Index j = 0; j < length(places); ++j) options.initial[cells + places[j]] = given[cells + j];
  }
  if (options.report)
    options.report = [report = options.report, places](int iteration, double deviance, double size,
                                                       double decrement, Vector coefficients) {
      restore(coefficients, length(coefficients) - length(places), places);
      report(iteration, deviance, size, decrement, coefficients);
    };
  return options;
}

void restore_order(Estimate& estimate, const Layout& layout, const Indices& places) {
  const Index cells = layout.cells;
  for (Vector* values :
       {&estimate.coefficients, &estimate.variances, &estimate.working, &estimate.limit_shift,
        &estimate.aliased_direction, &estimate.unidentified_direction})
    restore(*values, cells, places);
  for (Vector& column : estimate.basis.derived) restore(column, cells, places);
  restore(estimate.estimated, cells, places);
  restore(estimate.separated, cells, places);

  Covariance& working = estimate.inference.covariance;
  for (Matrix* square : {&estimate.covariance, &working.columns, &estimate.inference.bread}) {
    restore_columns(*square, places);
    *square = transposed(*square);
    restore_columns(*square, places);
  }
  restore_columns(working.cells_by_columns, places);
  restore_columns(estimate.inference.cell_means, places);

  const Vector centre = std::exchange(estimate.basis.centre, Vector(layout.numeric));
  for (Index j = 0; j < layout.numeric; ++j)
    if (places[1 + j] <= length(centre)) estimate.basis.centre[j] = centre[places[1 + j] - 1];

  const auto put_back = [&](Index& k) {
    if (k >= cells) k = cells + (std::find(places.begin(), places.end(), k - cells) - places.begin());
  };
  for (auto& [own, others] : estimate.dependences) {
    put_back(own);
    std::for_each(others.begin(), others.end(), put_back);
    std::sort(others.begin(), others.end());
  }
}

}  // namespace fastlogit
