// What the binding files share. Nothing outside this folder knows of Python.
#pragma once

#include <pybind11/functional.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "pass/basis.hpp"
#include "runtime/parallel.hpp"
#include "runtime/team.hpp"

namespace fastlogit {
struct Estimate;
}

namespace fastlogit::bindings {

namespace py = pybind11;
using Doubles = py::array_t<double, py::array::c_style | py::array::forcecast>;

// A block, and the arrays that it views.
struct __attribute__((visibility("hidden"))) HeldBlock {
  Block block;
  std::vector<py::object> arrays;
};

void check_signals();

// While one lives, other Python threads run, Ctrl-C is still heard, and all passes share one team.
struct __attribute__((visibility("hidden"))) WithoutGil {
  InterruptScope interrupts{check_signals};
  py::gil_scoped_release released{};
  std::shared_ptr<Team> team = Team::hold();
};

template <class Work>
auto without_gil(const Work& work) {
  const WithoutGil released;
  return work();
}

// The type of an array's values, if the core can read it.
std::optional<Type> readable_type(const py::array& array);
// A view of each column.
std::vector<Product> columns_of(const py::array& matrix);
View view_of(const py::array& array, Index rows);
Vector to_vector(const Doubles& array);
Matrix to_matrix(const Doubles& array);
Basis to_basis(const Doubles& centre, const Doubles& derived);
using CovarianceParts = std::tuple<Doubles, Doubles, Doubles>;
Covariance to_covariance(const CovarianceParts& parts);

// These take over the memory of large arrays.
template <class T>
py::array owned_array(std::vector<T> values, std::vector<py::ssize_t> shape = {}) {
  if (shape.empty()) shape = {length(values)};
  if (values.size() < 1024) return py::array_t<T>(std::move(shape), values.data());
  auto held = std::make_unique<std::vector<T>>(std::move(values));
  const py::capsule owner(held.get(), [](void* vector) { delete static_cast<std::vector<T>*>(vector); });
  return py::array_t<T>(std::move(shape), held.release()->data(), owner);
}
py::array to_numpy(Vector values);
py::array to_numpy(Matrix matrix);
py::array to_numpy(const std::vector<bool>& flags);
// The fields of Python's Estimate, by name.
py::dict fields_of(Estimate estimate);

void bind_data(py::module_& module);
void bind_bases(py::module_& module);
void bind_csv(py::module_& module);
void bind_combinations(py::module_& module);
void bind_passes(py::module_& module);
void bind_options(py::module_& module);
void bind_fit(py::module_& module);
void bind_inference(py::module_& module);
void bind_many(py::module_& module);
void bind_random(py::module_& module);

}  // namespace fastlogit::bindings
