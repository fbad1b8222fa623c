// The combinations of several factors' levels.
#include "data/combinations.hpp"

#include "bindings/bindings.hpp"

namespace fastlogit::bindings {
namespace {

template <class T>
using Contiguous = py::array_t<T, py::array::c_style | py::array::forcecast>;
using CodeArrays = std::vector<Contiguous<Code>>;

std::vector<const Code*> pointers(const CodeArrays& arrays, Index rows) {
  std::vector<const Code*> result;
  for (const auto& array : arrays) {
    require(array.size() == rows, "the factors' lengths differ");
    result.push_back(array.data());
  }
  return result;
}

std::shared_ptr<Combinations> make_combinations(Indices levels, const CodeArrays& codes,
                                                const Contiguous<std::uint8_t>& outcomes, int threads) {
  const auto columns = pointers(codes, outcomes.size());
  const std::uint8_t* flags = outcomes.data();
  const Index rows = outcomes.size();
  const WithoutGil released;
  return std::make_shared<Combinations>(std::move(levels), columns, flags, rows, threads);
}

// For each factor, its level in every combination.
CodeArrays codes_of(const Combinations& all) {
  CodeArrays arrays;
  for (Index f = 0; f < all.factors(); ++f) {
    Code* out = arrays.emplace_back(all.size()).mutable_data();
    all.for_each(f, [&](Index i, Code level) { out[i] = level; });
  }
  return arrays;
}

Contiguous<std::uint8_t> outcomes_of(const Combinations& all) {
  return Contiguous<std::uint8_t>(all.size(), all.outcomes().data());
}

}  // namespace

void bind_combinations(py::module_& module) {
  py::class_<Combinations, std::shared_ptr<Combinations>>(module, "Combinations")
      .def(py::init(&make_combinations))
      .def("__len__", &Combinations::size)
      .def_property_readonly("levels", &Combinations::levels)
      .def("codes", &codes_of)
      .def("outcomes", &outcomes_of)
      .def("remove_pure_levels", &Combinations::remove_pure_levels, py::call_guard<WithoutGil>())
      .def("renumber",
           [](Combinations& all) {
             py::list masks;
             for (const auto& is_kept : all.renumber())
               masks.append(Contiguous<std::uint8_t>(length(is_kept), is_kept.data()).attr("view")("bool"));
             return masks;
           })
      .def("locate",
           [](const Combinations& all, const CodeArrays& codes, int threads) {
             const Index rows = codes.at(0).size();
             const auto columns = pointers(codes, rows);
             Contiguous<Code> places(rows);
             Code* out = places.mutable_data();
             {
               const WithoutGil released;
               all.locate(columns, rows, out, threads);
             }
             return places;
           })
      .def("components",
           [](const Combinations& all, Index first, Index second) {
             const std::vector<Code> groups = all.components(first, second);
             return Contiguous<Code>(length(groups), groups.data());
           })
      .def(py::pickle(
          [](const Combinations& all) {
            return py::make_tuple(all.levels(), codes_of(all), outcomes_of(all));
          },
          [](const py::tuple& state) {
            return make_combinations(state[0].cast<Indices>(), state[1].cast<CodeArrays>(),
                                     state[2].cast<Contiguous<std::uint8_t>>(), 1);
          }));
}

}  // namespace fastlogit::bindings
