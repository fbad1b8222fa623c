// The module itself, BLAS, and conversions to and from NumPy.
#include <string>

#include "algebra/blas.hpp"
#include "bindings/bindings.hpp"
#include "kernels/kernels.hpp"

namespace fastlogit::bindings {
namespace {

// A capsule's name is its function's C signature, which shows how wide SciPy's integers are.
void* routine(const char* module, const char* name, bool& wide_integers) {
  const py::capsule capsule = py::module_::import(module).attr("__pyx_capi__")[name];
  const std::string signature = capsule.name();
  const auto has = [&](const char* text) { return signature.find(text) != std::string::npos; };
  wide_integers = has("int64") || has("long");
  if (!wide_integers && !has(" int *"))
    throw py::import_error("fastlogit does not know the integer type in SciPy's " + signature);
  return capsule.get_pointer();
}

void bind_blas() {
  blas::Routines found;
  bool lapack_is_wide = false;
  found.dsyrk = routine("scipy.linalg.cython_blas", "dsyrk", found.wide_integers);
  found.dtrsm = routine("scipy.linalg.cython_blas", "dtrsm", found.wide_integers);
  found.dpotrs = routine("scipy.linalg.cython_lapack", "dpotrs", lapack_is_wide);
  if (lapack_is_wide != found.wide_integers)
    throw py::import_error("SciPy's BLAS and LAPACK differ in integer width");
  blas::bind(found);
}

// A context manager, within which this thread's calls to the core share one team.
struct HeldTeam {
  std::shared_ptr<Team> team;
};

void bind_team(py::module_& module) {
  py::class_<HeldTeam>(module, "Team")
      .def(py::init())
      .def("__enter__", [](HeldTeam& held) { held.team = Team::hold(); })
      .def("__exit__", [](HeldTeam& held, const py::args&) { held.team.reset(); });
}

}  // namespace

void check_signals() {
  const py::gil_scoped_acquire gil;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

Vector to_vector(const Doubles& array) { return Vector(array.data(), array.data() + array.size()); }

Matrix to_matrix(const Doubles& array) {
  require(array.ndim() == 2, "a matrix must have two dimensions");
  Matrix matrix(array.shape(0), array.shape(1));
  std::copy_n(array.data(), array.size(), matrix.values.begin());
  return matrix;
}

Basis to_basis(const Doubles& centre, const Doubles& derived) {
  const Matrix rows = to_matrix(derived);
  Basis basis{to_vector(centre), {}};
  for (Index k = 0; k < rows.rows; ++k) basis.derived.emplace_back(rows.row(k), rows.row(k) + rows.cols);
  return basis;
}

Covariance to_covariance(const CovarianceParts& parts) {
  return {to_matrix(std::get<0>(parts)), to_matrix(std::get<1>(parts)), to_vector(std::get<2>(parts))};
}

py::array to_numpy(Vector values) { return owned_array(std::move(values)); }

py::array to_numpy(Matrix matrix) {
  return owned_array(std::move(matrix.values), {matrix.rows, matrix.cols});
}

py::array to_numpy(const std::vector<bool>& flags) {
  py::array_t<bool> array(length(flags));
  std::copy(flags.begin(), flags.end(), array.mutable_data());
  return std::move(array);
}

}  // namespace fastlogit::bindings

PYBIND11_MODULE(_native, module) {
  using namespace fastlogit;
  using namespace fastlogit::bindings;
  bind_blas();
  py::register_local_exception<BadValues>(module, "BadValues", PyExc_ValueError);
  bind_team(module);
  bind_data(module);
  bind_bases(module);
  bind_csv(module);
  bind_combinations(module);
  bind_passes(module);
  bind_options(module);
  bind_fit(module);
  bind_inference(module);
  bind_many(module);
  bind_random(module);

  module.def("available_kernels", [] {
    std::vector<std::string> names;
    for (auto found = available_kernels(); *found; ++found) names.emplace_back((*found)->name);
    return names;
  });
  module.def("use_kernels", [](const std::string& name) {
    for (auto found = available_kernels(); *found; ++found)
      if (name == (*found)->name) return use_kernels(**found);
    throw py::value_error("this machine has no kernels named " + name);
  });
}
