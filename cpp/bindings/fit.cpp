// Fitting and solving.
#include "fit/fit.hpp"

#include <numeric>

#include "bindings/bindings.hpp"
#include "fit/many/candidates.hpp"

namespace fastlogit::bindings {
namespace {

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

// In the order of the fields of Python's Estimate.
py::tuple fit_source(Source& source, const Options& options) {
  constexpr const char* kStatus[] = {"converged",     "iteration_limit", "stalled", "diverged",
                                     "stopped_short", "singular",        "unsolved"};
  Estimate e;
  {
    const WithoutGil released;
    e = fit(source, options);
  }
  Matrix derived(length(e.basis.derived), length(e.estimated));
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
                        give(e.inference.cell_means), e.dependences, give(e.effects), give(e.inference.bread),
                        give(e.inference.cell_reciprocals), give(e.inference.cell_scores), e.zeros,
                        give(e.aliased_direction), give(e.unidentified_direction), e.inference.variance_floor,
                        e.inference.is_singular);
}

PyTypeObject* numpy_array_type() { return py::detail::npy_api::get().PyArray_Type_; }

// A small fit takes microseconds, so the usual case skips Python's checks: a NumPy matrix, a 0/1 vector and
// an intercept. Gives None for anything else, and the long way then fits it or says what is wrong.
py::object fit_plain(const py::handle& X, const py::handle& y, Options options, int threads,
                     Index most_columns) {
  if (!Py_IS_TYPE(X.ptr(), numpy_array_type()) || !Py_IS_TYPE(y.ptr(), numpy_array_type())) return py::none();
  const auto matrix = py::reinterpret_borrow<py::array>(X), response = py::reinterpret_borrow<py::array>(y);
  if (matrix.ndim() != 2 || response.ndim() != 1 || response.shape(0) != matrix.shape(0) ||
      matrix.shape(1) > most_columns || !readable_type(matrix) || !readable_type(response))
    return py::none();
  Block block;
  block.rows = matrix.shape(0);
  block.numeric = columns_of(matrix);
  block.y = view_of(response, block.rows);
  MemorySource source(block.layout(), std::vector<const Block*>{&block}, threads);
  options.columns.resize(source.layout.columns());
  std::iota(options.columns.begin(), options.columns.end(), 0);
  try {
    return fit_source(source, options);
  } catch (const BadValues&) {
    return py::none();
  }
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
  module.def("fit_plain", &fit_plain);
  module.def("solve", &solve);
  module.def("candidate_deviances", [](Source& source, const Options& options, const Doubles& current,
                                       const std::vector<Indices>& candidates) {
    const Vector coefficients = to_vector(current);
    const WithoutGil released;
    return candidate_deviances(source, options, coefficients, candidates);
  });
}

}  // namespace fastlogit::bindings
