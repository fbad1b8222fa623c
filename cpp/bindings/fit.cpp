// Fitting and solving.
#include "fit/fit.hpp"

#include <numeric>

#include "bindings/bindings.hpp"
#include "fit/many/candidates.hpp"

namespace fastlogit::bindings {
namespace {

// Converts to NumPy, but shares one empty array. Most fits have no cube, so many of their fields are empty,
// and making an array for each would be a good part of a small fit's time.
template <class Values>
py::object to_numpy_or_empty(Values values) {
  static const py::handle empty = to_numpy(Values()).release();
  bool is_empty;
  if constexpr (std::is_same_v<Values, Matrix>) {
    is_empty = values.rows == 0;
  } else {
    is_empty = values.empty();
  }
  return is_empty ? py::reinterpret_borrow<py::object>(empty) : to_numpy(std::move(values));
}

// Calls put(name, value) for each field of Python's Estimate, always in the same order. It empties `e`.
template <class Put>
void for_each_field(Estimate& e, const Put& put) {
  constexpr const char* kStatusNames[] = {"converged",     "iteration_limit", "stalled", "diverged",
                                          "stopped_short", "singular",        "unsolved"};
  Matrix derived(length(e.basis.derived), length(e.estimated));
  for (Index k = 0; k < derived.rows; ++k)
    std::copy_n(e.basis.derived[k].data(), derived.cols, derived.row(k));
  put("status", py::str(kStatusNames[static_cast<int>(e.status)]));
  put("iterations", e.iterations);
  put("rows", e.totals.rows);
  put("trials", e.totals.trials);
  put("events", e.totals.events);
  put("non_events", e.totals.non_events);
  put("separated_rows", e.separated_rows);
  put("deviance", e.deviance);
  put("null_deviance", e.null_deviance);
  put("wald", e.inference.wald);
  put("condition_number", e.inference.condition_number);
  put("estimated", to_numpy_or_empty(std::move(e.estimated)));
  put("separated", to_numpy_or_empty(std::move(e.separated)));
  put("coefficients", to_numpy_or_empty(std::move(e.coefficients)));
  put("variances", to_numpy_or_empty(std::move(e.variances)));
  put("covariance", to_numpy_or_empty(std::move(e.covariance)));
  put("cell_weights", to_numpy_or_empty(std::move(e.cell_weights)));
  put("centre", to_numpy_or_empty(std::move(e.basis.centre)));
  put("derived", to_numpy_or_empty(std::move(derived)));
  put("working", to_numpy_or_empty(std::move(e.working)));
  put("limit_shift", to_numpy_or_empty(std::move(e.limit_shift)));
  put("working_covariance", to_numpy_or_empty(std::move(e.inference.covariance.columns)));
  put("cells_by_columns", to_numpy_or_empty(std::move(e.inference.covariance.cells_by_columns)));
  put("cell_variances", to_numpy_or_empty(std::move(e.inference.covariance.cell_variances)));
  put("cell_means", to_numpy_or_empty(std::move(e.inference.cell_means)));
  put("dependences", e.dependences);
  put("effects", to_numpy_or_empty(std::move(e.effects)));
  put("bread", to_numpy_or_empty(std::move(e.inference.bread)));
  put("cell_reciprocals", to_numpy_or_empty(std::move(e.inference.cell_reciprocals)));
  put("cell_scores", to_numpy_or_empty(std::move(e.inference.cell_scores)));
  put("zeros", e.zeros);
  put("aliased_direction", to_numpy_or_empty(std::move(e.aliased_direction)));
  put("unidentified_direction", to_numpy_or_empty(std::move(e.unidentified_direction)));
  put("variance_floor", e.inference.variance_floor);
  put("has_singular_covariance", e.inference.is_singular);
}

// A dictionary from each of those names to None. Copying it is far quicker than making the keys afresh, which
// would be a good part of a small fit's time. It is made on import, and never freed.
py::handle blank_estimate;

void make_blank_estimate() {
  py::dict blank;
  Estimate nothing;
  for_each_field(nothing, [&](const char* name, const auto&) {
    blank[py::reinterpret_steal<py::str>(PyUnicode_InternFromString(name))] = py::none();
  });
  blank_estimate = blank.release();
}

py::dict fit_source(Source& source, const Options& options) {
  return fields_of(without_gil([&] { return fit(source, options); }));
}

PyTypeObject* numpy_array_type() { return py::detail::npy_api::get().PyArray_Type_; }

// A small fit takes microseconds, so the usual case skips Python's checks: a NumPy matrix, a 0/1 vector and
// an intercept. It gives None for anything else, which Python then checks, and fits or refuses.
py::object fit_plain(const py::handle& X, const py::handle& y, Options options, int threads,
                     Index most_columns) {
  if (!Py_IS_TYPE(X.ptr(), numpy_array_type()) || !Py_IS_TYPE(y.ptr(), numpy_array_type())) return py::none();
  const auto matrix = py::reinterpret_borrow<py::array>(X);
  const auto response = py::reinterpret_borrow<py::array>(y);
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

// Returns Newton's step, and which columns were aliased because their pivots did not pass their floors.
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

py::dict fields_of(Estimate estimate) {
  auto fields = py::reinterpret_steal<py::dict>(PyDict_Copy(blank_estimate.ptr()));
  if (!fields) throw py::error_already_set();
  // The blank's keys are in the order of the fields, so each is reused without being looked up by its name.
  auto entry = py::reinterpret_borrow<py::dict>(blank_estimate).begin();
  for_each_field(estimate, [&](const char*, const auto& value) {
    fields[entry->first] = value;
    ++entry;
  });
  return fields;
}

void bind_fit(py::module_& module) {
  // This also makes the shared empty arrays. Making one may release the GIL, so if that were left to the
  // first fits, two of them could wait for each other.
  make_blank_estimate();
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
