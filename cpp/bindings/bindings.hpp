// What the binding files share. Nothing outside this folder knows of Python.
#pragma once

#include <pybind11/functional.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "data/block.hpp"
#include "pass/sums.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit::bindings {

namespace py = pybind11;
using Doubles = py::array_t<double, py::array::c_style | py::array::forcecast>;

// A block, and the arrays that it views.
struct __attribute__((visibility("hidden"))) HeldBlock {
  Block block;
  std::vector<py::object> arrays;
};

void check_signals();

// While one lives, other Python threads run and Ctrl-C is still heard.
struct __attribute__((visibility("hidden"))) WithoutGil {
  InterruptScope interrupts{check_signals};
  py::gil_scoped_release released;
};

View view_of(const py::array& array, Index rows);
Vector to_vector(const Doubles& array);
Matrix to_matrix(const Doubles& array);
Basis to_basis(const Doubles& centre, const Doubles& derived);

// These take over the memory of large arrays.
py::array to_numpy(Vector values);
py::array to_numpy(Matrix matrix);
py::array to_numpy(const std::vector<bool>& flags);

void bind_data(py::module_& module);
void bind_passes(py::module_& module);
void bind_fit(py::module_& module);

}  // namespace fastlogit::bindings
