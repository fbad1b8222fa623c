// The core's options, as a class.
#include "fit/options.hpp"

#include "bindings/bindings.hpp"

namespace fastlogit::bindings {

void bind_options(py::module_& module) {
  py::enum_<Start>(module, "Start")
      .value("regression", Start::regression)
      .value("glm", Start::glm)
      .value("given", Start::given);
  py::enum_<Errors>(module, "Errors")
      .value("model", Errors::model)
      .value("robust", Errors::robust)
      .value("cluster", Errors::clustered)
      .value("none", Errors::none);
  py::enum_<Solving>(module, "Solving")
      .value("by_cost", Solving::by_cost)
      .value("by_cholesky", Solving::by_cholesky)
      .value("by_conjugate_gradients", Solving::by_conjugate_gradients);

  py::class_<Options>(module, "Options")
      .def(py::init())
      .def("copy", [](const Options& options) { return options; })
      .def_readwrite("columns", &Options::columns)
      .def_readwrite("constant", &Options::constant)
      .def_readwrite("start", &Options::start)
      .def_property(
          "initial", [](const Options& options) { return to_numpy(options.initial); },
          [](Options& options, const Doubles& values) { options.initial = to_vector(values); })
      .def_readwrite("max_iterations", &Options::max_iterations)
      .def_readwrite("coefficient_tolerance", &Options::coefficient_tolerance)
      .def_readwrite("deviance_tolerance", &Options::deviance_tolerance)
      .def_readwrite("solver", &Options::solver)
      .def_readwrite("l1", &Options::l1)
      .def_readwrite("l2", &Options::l2)
      .def_readwrite("firth", &Options::firth)
      .def_readwrite("errors", &Options::errors)
      .def_readwrite("hc", &Options::hc)
      .def_readwrite("has_likelihood_ratio", &Options::has_likelihood_ratio)
      .def_readwrite("absorbed_rank", &Options::absorbed_rank)
      .def_readwrite("sampling_weights", &Options::sampling_weights)
      .def_readwrite("clusters", &Options::clusters)
      .def("add_clustering",
           [](Options& options, const py::array_t<Code, py::array::c_style | py::array::forcecast>& groups,
              Index count, double sign) {
             options.clusterings.push_back({{groups.data(), groups.data() + groups.size()}, count, sign});
           })
      .def_readwrite("absorbs", &Options::absorbs)
      .def_property(
          "combinations",
          [](const Options& options) { return std::const_pointer_cast<Combinations>(options.combinations); },
          [](Options& options, std::shared_ptr<Combinations> given) {
            options.combinations = std::move(given);
          })
      .def_readwrite("bias_correction", &Options::bias_correction)
      .def_readwrite("gradient_descent", &Options::gradient_descent)
      .def_readwrite("step_size", &Options::step_size)
      .def_readwrite("step_threshold", &Options::step_threshold)
      .def_readwrite("stop_if_singular", &Options::stop_if_singular)
      .def_readwrite("rank_only", &Options::rank_only)
      .def_readwrite("report", &Options::report);
}

}  // namespace fastlogit::bindings
