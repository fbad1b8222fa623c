// What is asked of a fitted model and some rows.
#include "bindings/bindings.hpp"
#include "fit/inference/profile.hpp"
#include "pass/diagnostics.hpp"
#include "pass/slope.hpp"

namespace fastlogit::bindings {

void bind_inference(py::module_& module) {
  module.def("is_same_deviance", &is_same_deviance);
  module.def("profile",
             [](Source& source, const Options& options, const Indices& places, double z, double deviance) {
               Profile found = without_gil([&] { return profile(source, options, places, z, deviance); });
               return py::make_tuple(found.deviance, to_numpy(std::move(found.table)));
             });
  module.def("penalised_ratio", [](Source& source, const Options& options, const Indices& places) {
    return without_gil([&] { return penalised_ratio(source, options, places); });
  });
  module.def("diagnose", [](const HeldBlock& held, const Doubles& centre, const Doubles& derived,
                            const Doubles& at, const CovarianceParts& parts, double rank, int threads) {
    const Basis basis = to_basis(centre, derived);
    const Vector b = to_vector(at);
    const Covariance inverse = to_covariance(parts);
    return to_numpy(without_gil([&] { return diagnose(held.block, basis, b, inverse, rank, threads); }));
  });
  module.def("slope_of_mean", [](const HeldBlock& held, const HeldBlock& moved, const Doubles& centre,
                                 const Doubles& derived, const Doubles& at, int threads) {
    const Basis basis = to_basis(centre, derived);
    const Vector b = to_vector(at);
    auto sums = without_gil([&] { return slope_of_mean(held.block, moved.block, basis, b, threads); });
    return py::make_tuple(sums.total, to_numpy(std::move(sums.gradient)));
  });
}

}  // namespace fastlogit::bindings
