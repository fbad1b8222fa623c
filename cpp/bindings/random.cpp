// Random intercepts.
#include "bindings/bindings.hpp"
#include "random/marginal.hpp"
#include "random/quadrature.hpp"

namespace fastlogit::bindings {
namespace {

std::unique_ptr<MarginalLikelihood> make_marginal(Source& source, const Options& options, Index nested,
                                                  const Indices& crossed_levels) {
  const WithoutGil released;
  return std::make_unique<MarginalLikelihood>(source, options, nested, crossed_levels);
}

py::tuple as_tuple(Derivatives sums) {
  return py::make_tuple(sums.deviance, to_numpy(std::move(sums.gradient)),
                        to_numpy(std::move(sums.information)));
}

py::array plain_information(MarginalLikelihood& self, const Doubles& coefficients) {
  const Vector b = to_vector(coefficients);
  Matrix information = without_gil([&] { return self.model().evaluate(b, true).sums.information; });
  return to_numpy(std::move(information));
}

py::tuple exact(MarginalLikelihood& self, const Doubles& coefficients, double sd) {
  const passes::Quadrature request{to_vector(coefficients), sd};
  return as_tuple(without_gil([&] { return self.model().run(request); }));
}

py::tuple laplace(MarginalLikelihood& self, const Doubles& coefficients, const Vector& sds) {
  const Vector b = to_vector(coefficients);
  return as_tuple(without_gil([&] { return self.laplace().evaluate(b, sds); }));
}

py::array effects(MarginalLikelihood& self, const Doubles& coefficients, const Vector& sds) {
  const Vector b = to_vector(coefficients);
  return to_numpy(without_gil([&] { return self.laplace().effects(b, sds); }));
}

py::dict finish(MarginalLikelihood& self, const Doubles& coefficients, const Doubles& information,
                double deviance) {
  const Vector b = to_vector(coefficients);
  const Matrix matrix = to_matrix(information);
  return fields_of(without_gil([&] { return self.finish(b, matrix, deviance); }));
}

py::array averaged(const Doubles& log_odds, const Doubles& shifts, const Doubles& weights) {
  Vector out(log_odds.size());
  const Vector nodes = to_vector(shifts), probabilities = to_vector(weights);
  without_gil([&] { average_probabilities(log_odds.data(), length(out), nodes, probabilities, out.data()); });
  return to_numpy(std::move(out));
}

}  // namespace

void bind_random(py::module_& module) {
  py::class_<MarginalLikelihood>(module, "MarginalLikelihood")
      .def(py::init(&make_marginal), py::keep_alive<1, 2>())
      .def("plain", [](const MarginalLikelihood& self) { return fields_of(self.plain()); })
      .def("columns", [](MarginalLikelihood& self) { return self.model().columns; })
      .def("plain_information", &plain_information)
      .def("exact", &exact)
      .def("laplace", &laplace)
      .def("effects", &effects)
      .def("finish", &finish);
  module.def("average_probabilities", &averaged);
}

}  // namespace fastlogit::bindings
