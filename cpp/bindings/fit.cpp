// Fitting and solving.
#include "fit/fit.hpp"

#include "bindings/bindings.hpp"
#include "fit/candidates.hpp"

namespace fastlogit::bindings {
namespace {

// Keywords left out keep their defaults.
Options to_options(const py::dict& given, Index n_columns) {
  Options options;
  for (const auto& [key, value] : given) {
    const auto name = key.cast<std::string_view>();
    const py::handle item = value;
    const auto set = [&](std::string_view field_name, auto& field) {
      if (name == field_name) field = item.cast<std::remove_reference_t<decltype(field)>>();
      return name == field_name;
    };
    if (name == "first_column") {  // quicker than listing them all
      for (auto j = item.cast<Index>(); j < n_columns; ++j) options.columns.push_back(j);
    } else if (name == "initial") {
      options.start = py::isinstance<py::str>(item) ? Start::glm : Start::given;
      if (options.start == Start::given) options.initial = to_vector(item.cast<Doubles>());
    } else if (name == "errors") {
      const auto kind = item.cast<std::string_view>();
      options.errors = kind == "cluster"  ? Errors::clustered
                       : kind == "robust" ? Errors::robust
                                          : Errors::model;
    } else if (name == "report") {
      options.report = [item](const Iteration& at) {
        const py::gil_scoped_acquire gil;
        item(at.number, at.deviance, at.step_size, at.decrement, to_numpy(at.coefficients));
      };
    } else {
      require(set("columns", options.columns) || set("constant", options.constant) ||
                  set("max_iterations", options.max_iterations) ||
                  set("coefficient_tolerance", options.coefficient_tolerance) ||
                  set("deviance_tolerance", options.deviance_tolerance) || set("l2", options.l2) ||
                  set("firth", options.firth) || set("sampling_weights", options.sampling_weights) ||
                  set("clusters", options.clusters) || set("gradient_descent", options.gradient_descent) ||
                  set("step_size", options.step_size) || set("step_threshold", options.step_threshold) ||
                  set("use_sample", options.use_sample) ||
                  set("stop_if_singular", options.stop_if_singular) || set("rank_only", options.rank_only),
              "unknown option");
    }
  }
  return options;
}

// Most fits have no cube, and making each empty array would be a good part of a small one's time.
template <class Values>
py::object unless_empty(Values values) {
  static const py::handle empty = to_numpy(Values()).release();
  bool is_empty;
  if constexpr (std::is_same_v<Values, Matrix>) {
    is_empty = values.rows == 0;
  } else {
    is_empty = values.empty();
  }
  return is_empty ? py::reinterpret_borrow<py::object>(empty) : to_numpy(std::move(values));
}

// In the order of the fields of fastlogit._engine.estimate.Estimate.
py::tuple fit_source(Source& source, const py::dict& given) {
  constexpr const char* kStatus[] = {"converged", "iteration_limit", "stalled",
                                     "diverged",  "stopped_short",   "singular"};
  const Options options = to_options(given, source.layout.columns());
  Estimate e;
  {
    const WithoutGil released;
    e = fit(source, options);
  }
  Matrix derived(length(e.basis.derived), source.layout.size());
  for (Index k = 0; k < derived.rows; ++k)
    std::copy_n(e.basis.derived[k].data(), derived.cols, derived.row(k));
  Covariance& working = e.inference.covariance;
  const auto give = [](auto& values) { return unless_empty(std::move(values)); };
  return py::make_tuple(kStatus[static_cast<int>(e.status)], e.iterations, e.totals.rows, e.totals.trials,
                        e.totals.events, e.totals.non_events, e.separated_rows, e.deviance, e.null_deviance,
                        e.inference.wald, e.inference.condition_number, give(e.estimated), give(e.separated),
                        give(e.coefficients), give(e.variances), give(e.covariance), give(e.cell_weights),
                        give(e.basis.centre), give(derived), give(e.working), give(e.push),
                        give(working.columns), give(working.cells_by_columns), give(working.cell_variances),
                        give(e.inference.cell_means), e.dependences);
}

py::tuple solve(const Doubles& information, const Doubles& gradient, const Doubles& floors) {
  Matrix matrix = to_matrix(information);
  Vector step = to_vector(gradient);
  const Vector least = to_vector(floors);
  require(matrix.rows == matrix.cols && matrix.rows == length(step) && least.size() == step.size(),
          "the shapes disagree");
  std::vector<bool> aliased;
  {
    const WithoutGil released;
    const Cholesky cholesky(std::move(matrix), least);
    cholesky.solve(step);
    for (Index j = 0; j < cholesky.size(); ++j) aliased.push_back(!cholesky.kept(j));
  }
  return py::make_tuple(to_numpy(std::move(step)), to_numpy(aliased));
}

}  // namespace

void bind_fit(py::module_& module) {
  // Made now, because making them may release the GIL, and two first fits would then wait for each other.
  unless_empty(Vector());
  unless_empty(Matrix());
  unless_empty(std::vector<bool>());
  module.def("fit", &fit_source);
  module.def("solve", &solve);
  module.def("candidate_deviances", [](Source& source, const py::dict& given, const Doubles& current,
                                       const std::vector<Indices>& candidates) {
    const Options options = to_options(given, source.layout.columns());
    const Vector coefficients = to_vector(current);
    const WithoutGil released;
    return candidate_deviances(source, options, coefficients, candidates);
  });
}

}  // namespace fastlogit::bindings
