// Polynomials and splines in one column.
#include "data/bases.hpp"

#include "bindings/bindings.hpp"

namespace fastlogit::bindings {
namespace {

using ByColumn = py::array_t<double, py::array::f_style>;

py::array sums_of_polynomial(const py::array& x, const py::array& weights, double centre, Vector shifts,
                             Vector ratios, int threads) {
  const Index rows = x.size();
  const View values = view_of(x, rows), frequencies = view_of(weights, rows);
  const Recurrence recurrence{centre, std::move(shifts), std::move(ratios)};
  return to_numpy(without_gil(
      [&] { return transposed(polynomial_sums(values, frequencies, rows, recurrence, threads)); }));
}

ByColumn values_of_polynomials(const py::array& x, double centre, Vector shifts, Vector ratios,
                               const Vector& divisors, int threads) {
  const Index rows = x.size();
  const View values = view_of(x, rows);
  const Recurrence recurrence{centre, std::move(shifts), std::move(ratios)};
  ByColumn result({rows, length(divisors)});
  double* out = result.mutable_data();
  without_gil([&] { polynomial_values(values, rows, recurrence, divisors, out, threads); });
  return result;
}

py::tuple extremes_of(const py::array& x, const py::array& weights, int threads) {
  const Index rows = x.size();
  const View values = view_of(x, rows), frequencies = view_of(weights, rows);
  const ValueRange found = without_gil([&] { return extremes(values, frequencies, rows, threads); });
  return py::make_tuple(found.least, found.greatest, found.weight);
}

// The three rows are the bins' weights, least values and greatest values.
py::array histograms_of(const py::array& x, const py::array& weights, const Vector& lows, const Vector& highs,
                        Index bins, int threads) {
  const Index rows = x.size();
  const View values = view_of(x, rows), frequencies = view_of(weights, rows);
  const auto found =
      without_gil([&] { return histograms(values, frequencies, rows, lows, highs, bins, threads); });
  Matrix result(3, length(found));
  for (Index at = 0; at < result.cols; ++at) {
    result(0, at) = found[at].weight;
    result(1, at) = found[at].least;
    result(2, at) = found[at].greatest;
  }
  return to_numpy(std::move(result));
}

ByColumn values_of_splines(const py::array& x, Vector knots, Index degree, const Doubles& coefficients,
                           const std::optional<Doubles>& outer_slopes, int threads) {
  const Index rows = x.size();
  const View values = view_of(x, rows);
  const Splines splines{std::move(knots), degree, to_matrix(coefficients),
                        outer_slopes ? to_matrix(*outer_slopes) : Matrix()};
  ByColumn result({rows, splines.coefficients.cols});
  double* out = result.mutable_data();
  without_gil([&] { spline_values(values, rows, splines, out, threads); });
  return result;
}

}  // namespace

void bind_bases(py::module_& module) {
  module.def("polynomial_sums", &sums_of_polynomial);
  module.def("polynomial_values", &values_of_polynomials);
  module.def("extremes", &extremes_of);
  module.def("histograms", &histograms_of);
  module.def("spline_values", &values_of_splines);
}

}  // namespace fastlogit::bindings
