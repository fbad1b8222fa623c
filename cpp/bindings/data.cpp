// Blocks, and scans of raw columns.
#include "bindings/bindings.hpp"
#include "data/scan.hpp"
#include "runtime/ranges.hpp"

#ifdef __linux__
#include <fcntl.h>
#endif

namespace fastlogit::bindings {
namespace {

using Lookup = py::array_t<std::int32_t, py::array::c_style | py::array::forcecast>;
using Optional = std::optional<py::array>;
using Parts = std::vector<std::pair<py::array, std::optional<Lookup>>>;
using FactorSpec = std::tuple<Index, Parts, std::vector<py::array>>;
using SparseSpec = std::tuple<Index, py::array, py::array, py::array>;

Type type_of(const py::array& array) {
  if (const auto type = readable_type(array)) return *type;
  throw py::type_error("the core cannot read arrays of type " + std::string(py::str(array.dtype())));
}

class BlockBuilder {
 public:
  explicit BlockBuilder(Index rows) {
    require(rows >= 0, "the number of rows is negative");
    held.block.rows = rows;
  }

  View view(const py::array& array, Index rows) {
    held.arrays.push_back(array);
    return view_of(array, rows);
  }
  View view(const Optional& array) { return array ? view(*array, held.block.rows) : View{}; }

  View integers(const py::array& array, Index rows) {
    require(array.dtype().kind() != 'f', "codes and indices must be integers");
    return view(array, rows);
  }

  Product product(const std::vector<py::array>& arrays) {
    Product result;
    for (const py::array& array : arrays) result.push_back(view(array, held.block.rows));
    return result;
  }

  void add_matrix(const py::array& matrix) {
    require(matrix.ndim() == 2 && matrix.shape(0) == held.block.rows, "the matrix has the wrong shape");
    held.arrays.push_back(matrix);
    held.block.numeric = columns_of(matrix);
  }

  Factor factor(const FactorSpec& spec) {
    const auto& [levels, parts, multiplier] = spec;
    require(levels > 0 && levels <= INT32_MAX, "a factor must have from 1 to 2^31 - 1 levels");
    Factor result{levels, {}, product(multiplier)};
    for (const auto& [codes, lookup] : parts) {
      result.parts.push_back({integers(codes, held.block.rows), {}});
      if (!lookup) continue;
      auto& table = result.parts.back().lookup;
      table.assign(lookup->data(), lookup->data() + lookup->size());
      require(
          std::all_of(table.begin(), table.end(), [&](Index at) { return at >= 0 && at < result.levels; }),
          "a lookup points beyond its factor's levels");
    }
    return result;
  }

  Sparse sparse(const SparseSpec& spec) {
    const auto& [columns, row_starts, indices, values] = spec;
    require(columns >= 0 && columns <= INT32_MAX / 2, "the sparse matrix has too many columns");
    const Sparse result{columns, values.size(), integers(row_starts, held.block.rows + 1),
                        integers(indices, values.size()), view(values, values.size())};
    const WithoutGil released;
    result.check(held.block.rows);
    return result;
  }

  HeldBlock held;
};

HeldBlock make_block(Index rows, const Optional& matrix, const Optional& y, const Optional& trials,
                     const Optional& weights, const Optional& offset, const std::vector<FactorSpec>& cells,
                     const std::optional<FactorSpec>& cluster, const std::optional<SparseSpec>& sparse,
                     std::optional<double> event, const std::vector<std::vector<py::array>>& numeric,
                     const std::vector<FactorSpec>& factors, const Optional& keep,
                     const std::optional<FactorSpec>& combination, const Optional& strata,
                     const std::vector<py::array>& added, const Optional& groups) {
  BlockBuilder builder(rows);
  Block& block = builder.held.block;
  if (matrix) builder.add_matrix(*matrix);
  for (const auto& arrays : numeric) {
    require(!arrays.empty(), "a numeric column needs at least one array");
    block.numeric.push_back(builder.product(arrays));
  }
  for (const FactorSpec& spec : factors) block.factors.push_back(builder.factor(spec));
  if (sparse) block.sparse = builder.sparse(*sparse);
  for (const FactorSpec& spec : cells) {
    block.cells.push_back(builder.factor(spec));
    require(block.cells.back().multiplier.empty(), "cells have no multiplier");
  }
  if (combination) block.combination = builder.factor(*combination);
  require(!(groups && strata), "strata are groups already, so a block takes only one of the two");
  if (groups) block.set_groups(builder.view(groups));
  if (strata) block.set_strata(builder.view(strata));
  if (cluster) block.cluster = builder.factor(*cluster);
  block.y = builder.view(y);
  block.trials = builder.view(trials);
  block.weights = builder.view(weights);
  block.offset = builder.view(offset);
  block.keep = builder.view(keep);
  require(!block.keep || (block.keep.type == Type::u8 && (block.keep.stride == 1 || rows <= 1)),
          "keep must be contiguous booleans");
  block.event = event;
  for (const py::array& array : added) {
    if (array.ndim() == 1) {
      block.added.push_back(builder.view(array, rows));
      continue;
    }
    require(array.ndim() == 2 && array.shape(0) == rows, "the added columns have the wrong shape");
    builder.held.arrays.push_back(array);
    for (const Product& column : columns_of(array)) block.added.push_back(column[0]);
  }
  return std::move(builder.held);
}

template <class Factorize>
py::tuple numbered(Index rows, Factorize&& factorize) {
  py::array_t<std::int32_t> codes(rows);
  std::int32_t* out = codes.mutable_data();
  Indices first_rows;
  {
    const WithoutGil released;
    first_rows = factorize(out);
  }
  return py::make_tuple(codes, py::array_t<Index>(length(first_rows), first_rows.data()));
}

// Copies runs of bytes. Most of the time goes to the first touch of new memory, so each thread takes one
// stretch of the targets.
void copy_buffers(const std::vector<py::buffer>& sources, const std::vector<py::buffer>& targets,
                  int threads) {
  require(sources.size() == targets.size(), "each buffer needs a target");
  std::vector<py::buffer_info> from, to;
  Indices starts{0};
  for (Index k = 0; k < length(sources); ++k) {
    from.push_back(sources[k].request());
    to.push_back(targets[k].request(/*writable=*/true));
    require(from[k].ndim == 1 && to[k].ndim == 1 && from[k].strides[0] == 1 && to[k].strides[0] == 1 &&
                from[k].size == to[k].size,
            "a buffer and its target must be runs of as many bytes");
    starts.push_back(starts[k] + from[k].size);
  }
  const WithoutGil released;
  for_each_range(starts.back(), 0.5, threads, [&](Index first, Index last) {
    for (Index k = 0; k < length(from); ++k) {
      const Index begin = std::max(first, starts[k]) - starts[k],
                  end = std::min(last, starts[k + 1]) - starts[k];
      if (begin < end)
        std::copy_n(static_cast<const char*>(from[k].ptr) + begin, end - begin,
                    static_cast<char*>(to[k].ptr) + begin);
    }
  });
}

// Writing is a third quicker into blocks that the file system has set aside in one go. Where it cannot,
// nothing is done: Python's os.posix_fallocate would then write to every block, which is slower still.
void reserve_in_file([[maybe_unused]] int descriptor, [[maybe_unused]] Index start,
                     [[maybe_unused]] Index bytes) {
#ifdef __linux__
  [[maybe_unused]] const int failed = fallocate(descriptor, FALLOC_FL_KEEP_SIZE, start, bytes);
#endif
}

}  // namespace

std::optional<Type> readable_type(const py::array& array) {
  const py::dtype dtype = array.dtype();
  const char kind = dtype.kind(), order = dtype.byteorder();
  const auto size = dtype.itemsize();
  if (order != '=' && order != '|') return std::nullopt;
  if (kind == 'f' && (size == 8 || size == 4)) return size == 8 ? Type::f64 : Type::f32;
  if (kind == 'i') return size == 8 ? Type::i64 : size == 4 ? Type::i32 : size == 2 ? Type::i16 : Type::i8;
  if (kind == 'u' || kind == 'b')
    return size == 8 ? Type::u64 : size == 4 ? Type::u32 : size == 2 ? Type::u16 : Type::u8;
  return std::nullopt;
}

std::vector<Product> columns_of(const py::array& matrix) {
  const Type type = type_of(matrix);
  const char* data = static_cast<const char*>(matrix.data());
  std::vector<Product> columns;
  for (Index j = 0; j < matrix.shape(1); ++j)
    columns.push_back({{data + j * matrix.strides(1), matrix.strides(0), type}});
  return columns;
}

View view_of(const py::array& array, Index rows) {
  require(array.ndim() == 1 && array.shape(0) == rows, "a per-row array has the wrong shape");
  return {static_cast<const char*>(array.data()), array.strides(0), type_of(array)};
}

void bind_data(py::module_& module) {
  using namespace py::literals;
  py::class_<Layout>(module, "Layout")
      .def_readonly("cells", &Layout::cells)
      .def_readonly("clusters", &Layout::clusters)
      .def_readonly("has_groups", &Layout::has_groups)
      .def_readonly("has_strata", &Layout::has_strata)
      .def_readonly("numeric", &Layout::numeric)
      .def_property_readonly("columns", &Layout::columns);

  const py::none none;
  py::class_<HeldBlock>(module, "Block")
      .def(py::init(&make_block), "rows"_a, "matrix"_a = none, "y"_a = none, "trials"_a = none,
           "weights"_a = none, "offset"_a = none, "cells"_a = py::tuple(), "cluster"_a = none,
           "sparse"_a = none, "event"_a = none, "numeric"_a = py::tuple(), "factors"_a = py::tuple(),
           "keep"_a = none, "combination"_a = none, "strata"_a = none, "added"_a = py::tuple(),
           "groups"_a = none)
      .def_property_readonly("rows", [](const HeldBlock& held) { return held.block.rows; })
      .def_property_readonly("layout", [](const HeldBlock& held) { return held.block.layout(); });

  module.def("mark_non_finite", [](const std::vector<py::array>& columns, Index rows, int threads) {
    std::vector<View> views;
    for (const py::array& column : columns) views.push_back(view_of(column, rows));
    py::array_t<bool> keep(rows);
    auto* flags = reinterpret_cast<std::uint8_t*>(keep.mutable_data());
    std::vector<NonFinite> found;
    {
      const WithoutGil released;
      found = mark_non_finite(views, rows, flags, threads);
    }
    py::list counts, infinite;
    for (const NonFinite& column : found) {
      counts.append(column.count);
      infinite.append(column.any_infinite);
    }
    return py::make_tuple(keep, counts, infinite);
  });
  using Codes = py::array_t<std::int32_t, py::array::c_style>;
  module.def("recode", [](const Codes& codes, const Codes& table, int threads) {
    Codes recoded(codes.size());
    std::int32_t* out = recoded.mutable_data();
    without_gil([&] { recode(codes.data(), codes.size(), table.data(), table.size(), out, threads); });
    return recoded;
  });
  module.def("copy_buffers", &copy_buffers);
  module.def("reserve_in_file", &reserve_in_file, py::call_guard<py::gil_scoped_release>());
  module.def("mark_ones", [](const py::array& values, int threads) {
    const Index rows = values.size();
    const View view = view_of(values, rows);
    py::array_t<bool> is_one(rows);
    auto* flags = reinterpret_cast<std::uint8_t*>(is_one.mutable_data());
    return py::make_tuple(is_one, without_gil([&] { return mark_ones(view, rows, flags, threads); }));
  });
  module.def("fingerprint", [](const HeldBlock& held, int threads) {
    const WithoutGil released;
    return fingerprint(held.block, threads);
  });

  module.def("factorize_numbers", [](const py::array& values, int threads) {
    const Index rows = values.size();
    const bool by_address =
        values.dtype().kind() == 'O' && values.ndim() == 1;  // Python objects are never read
    const View view = by_address ? View{static_cast<const char*>(values.data()), values.strides(0),
                                        sizeof(void*) == 8 ? Type::u64 : Type::u32}
                                 : view_of(values, rows);
    return numbered(rows, [&](std::int32_t* codes) { return factorize_numbers(view, rows, codes, threads); });
  });
  module.def(
      "factorize_strings",
      [](const py::array& offsets, const py::array_t<std::uint8_t, py::array::c_style>& bytes, int threads) {
        require(offsets.size() > 0 && offsets.dtype().kind() == 'i', "offsets must be integers");
        const Index rows = offsets.size() - 1, n_bytes = bytes.size();
        const View view = view_of(offsets, rows + 1);
        const auto* text = reinterpret_cast<const char*>(bytes.data());
        return numbered(rows, [&](std::int32_t* codes) {
          return factorize_strings(view, text, n_bytes, rows, codes, threads);
        });
      });
}

}  // namespace fastlogit::bindings
