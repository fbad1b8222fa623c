// Many models in one call: a batch, or a path of penalties.
#include "bindings/bindings.hpp"
#include "fit/many/each.hpp"
#include "fit/many/path.hpp"

namespace fastlogit::bindings {
namespace {

// Gives a row for each model. It starts with five facts: the verdict, the count of rows, the deviance, the
// likelihood ratio, and whether the sandwich is singular. Then come `size` coefficients, and their variances.
py::array as_table(const std::vector<OneOfMany>& results, Index size) {
  constexpr Index kFacts = 5;
  Matrix table(length(results), kFacts + 2 * size);
  std::fill(table.values.begin(), table.values.end(), kNaN);
  for (Index k = 0; k < table.rows; ++k) {
    const OneOfMany& each = results[k];
    const double facts[kFacts] = {static_cast<double>(each.verdict), each.rows, each.deviance, each.ratio,
                                  static_cast<double>(each.has_singular_sandwich)};
    double* out = std::copy_n(facts, kFacts, table.row(k));
    std::copy(each.coefficients.begin(), each.coefficients.end(), out);
    std::copy(each.variances.begin(), each.variances.end(), out + size);
  }
  return to_numpy(std::move(table));
}

// Returns the fields of Python's Traced, by name.
py::dict trace(Source& source, const PathOptions& options) {
  constexpr const char* kEnds[] = {"complete", "separated", "not converged", "too many",
                                   "unpenalised separate"};
  Path path = without_gil([&] { return fit_path(source, options); });
  const Totals& totals = path.totals;
  py::dict fields;
  fields["end"] = kEnds[static_cast<int>(path.end)];
  fields["totals"] = py::make_tuple(totals.rows, totals.trials, totals.events, totals.non_events);
  fields["null_deviance"] = path.null_deviance;
  fields["iterations"] = path.iterations;
  fields["centre"] = to_numpy(std::move(path.centre));
  fields["penalties"] = to_numpy(std::move(path.penalties));
  fields["deviances"] = to_numpy(std::move(path.deviances));
  fields["working"] = to_numpy(std::move(path.coefficients));
  fields["fold_deviances"] = to_numpy(std::move(path.fold_deviances));
  fields["fold_weights"] = to_numpy(std::move(path.fold_weights));
  return fields;
}

}  // namespace

void bind_many(py::module_& module) {
  module.def("fit_each_column", [](Source& source, const Options& options, bool fallback, Index count) {
    return as_table(without_gil([&] { return fit_each_column(source, {options, fallback}, count); }), 1);
  });
  module.def("fit_each_response", [](Source& source, const Options& options, bool fallback, Index count,
                                     bool has_trials) {
    const auto fit_all = [&] { return fit_each_response(source, {options, fallback}, count, has_trials); };
    return as_table(without_gil(fit_all), source.layout.size());
  });
  using Flags = py::array_t<std::uint8_t, py::array::c_style | py::array::forcecast>;
  module.def("fit_each_group",
             [](const HeldBlock& held, const Options& options, bool fallback, const py::array& codes,
                Index groups, const std::optional<Flags>& wanted, int threads) {
               require(!wanted || wanted->size() == groups * length(options.columns),
                       "each group needs a flag for each column");
               const View view = view_of(codes, held.block.rows);
               const std::uint8_t* flags = wanted ? wanted->data() : nullptr;
               const auto fit_all = [&] {
                 return fit_each_group(held.block, view, groups, {options, fallback}, flags, threads);
               };
               return as_table(without_gil(fit_all), held.block.layout().size());
             });

  py::class_<PathOptions>(module, "PathOptions")
      .def(py::init())
      .def_readwrite("columns", &PathOptions::columns)
      .def_readwrite("unpenalised", &PathOptions::unpenalised)
      .def_readwrite("l1_ratio", &PathOptions::l1_ratio)
      .def_readwrite("standardize", &PathOptions::standardize)
      .def_readwrite("penalties", &PathOptions::penalties)
      .def_readwrite("count", &PathOptions::count)
      .def_readwrite("undivided_rows", &PathOptions::undivided_rows)
      .def_readwrite("report", &PathOptions::report);
  module.def("fit_path", &trace);
}

}  // namespace fastlogit::bindings
