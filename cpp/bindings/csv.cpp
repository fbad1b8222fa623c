// CSV text.
#include "bindings/bindings.hpp"
#include "data/plain_csv.hpp"
#include "data/scan.hpp"

namespace fastlogit::bindings {
namespace {

std::string_view text_of(const py::buffer_info& buffer) {
  require(buffer.ndim == 1 && buffer.itemsize == 1 && (buffer.strides[0] == 1 || !buffer.size),
          "text must be contiguous bytes");
  return {static_cast<const char*>(buffer.ptr), static_cast<std::size_t>(buffer.size)};
}

// For each column None, or its values, the rows that are missing, and for text the bytes that they index.
py::object parse(const py::buffer& data, const std::vector<CsvColumn::Kind>& kinds, char delimiter,
                 char decimal, bool reads_na, bool quotes_gaps) {
  const py::buffer_info buffer = data.request();
  const std::string_view text = text_of(buffer);
  std::vector<CsvColumn> columns(kinds.size());
  for (Index k = 0; k < length(kinds); ++k) columns[k].kind = kinds[k];
  std::optional<Index> rows;
  {
    const py::gil_scoped_release released;
    if (!kinds.empty()) rows = parse_plain_csv(text, {delimiter, decimal, reads_na, quotes_gaps}, columns);
  }
  if (!rows) return py::none();
  py::list result;
  for (CsvColumn& column : columns) {
    if (column.kind == CsvColumn::skipped || !column.is_plain) {
      result.append(py::none());
      continue;
    }
    const py::array values = column.kind == CsvColumn::whole    ? owned_array(std::move(column.wholes))
                             : column.kind == CsvColumn::number ? owned_array(std::move(column.numbers))
                                                                : owned_array(std::move(column.ends));
    result.append(py::make_tuple(values, owned_array(std::move(column.gaps)), py::bytes(column.bytes)));
  }
  return std::move(result);
}

}  // namespace

void bind_csv(py::module_& module) {
  py::enum_<CsvColumn::Kind>(module, "Cell")
      .value("skipped", CsvColumn::skipped)
      .value("whole", CsvColumn::whole)
      .value("number", CsvColumn::number)
      .value("text", CsvColumn::text);
  module.def("parse_plain_csv", &parse);
  module.def("whole_records", [](const py::bytes& bytes, char delimiter, bool escaped) {
    const std::string_view text(bytes);
    const py::gil_scoped_release released;
    const Records found = whole_records(text, delimiter, escaped);
    return std::tuple(found.end, found.lines, found.ends_in_quotes);
  });
}

}  // namespace fastlogit::bindings
