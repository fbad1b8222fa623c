// Parsing plain CSV text, and finding where its whole records end.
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

// Takes over a column's numbers; or, for text, the place in its bytes where each cell ends.
py::array values_of(CsvColumn& column) {
  if (column.kind == CsvColumn::whole) return owned_array(std::move(column.wholes));
  if (column.kind == CsvColumn::number) return owned_array(std::move(column.numbers));
  return owned_array(std::move(column.ends));
}

// Returns None if the text is not plain. Otherwise each column has a tuple of its values, its missing rows
// and the bytes of its text; or None, if it was skipped or is not plain itself.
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
    result.append(
        py::make_tuple(values_of(column), owned_array(std::move(column.gaps)), py::bytes(column.bytes)));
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
