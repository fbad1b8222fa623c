#include "data/plain_csv.hpp"

#include <charconv>
#include <cstring>

namespace fastlogit {
namespace {

constexpr int kMostDigits = 18;  // that always fit in 63 bits
constexpr double kPowersOfTen[kMostDigits + 1] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8, 1e9,
                                                  1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18};

// The text ends with a line feed, which stops every scan but that of a quoted cell.
class Parser {
 public:
  Parser(std::string_view text, const CsvSyntax& syntax) : end_(text.data() + text.size()), syntax_(syntax) {}

  // Each of these takes the start of a cell, and gives its end or null.
  const char* cell(const char* at, CsvColumn& column, Index row) const {
    if (!column.is_plain || column.kind == CsvColumn::skipped) return text(at, nullptr);
    if (column.kind == CsvColumn::text) {
      const char* end = gap(at);
      if (end) column.gaps.push_back(row);
      end = end ? end : text(at, &column.bytes);
      column.ends.push_back(static_cast<std::int32_t>(column.bytes.size()));
      return end;
    }
    const char* end = column.kind == CsvColumn::whole ? whole(at, column.wholes.emplace_back())
                                                      : number(at, column.numbers.emplace_back());
    if (end && ends_cell(*end)) return end;
    if ((end = gap(at))) {
      column.gaps.push_back(row);
      return end;
    }
    column.is_plain = false;
    return text(at, nullptr);
  }

 private:
  bool ends_cell(char next) const { return next == syntax_.delimiter || next == '\n' || next == '\r'; }

  const char* gap(const char* at) const {
    const bool is_quoted = syntax_.quotes_gaps && *at == '"';
    at += is_quoted;
    if (syntax_.reads_na && at[0] == 'N' && at[1] == 'A') at += 2;
    if (is_quoted && *at++ != '"') return nullptr;
    return ends_cell(*at) ? at : nullptr;
  }

  const char* text(const char* at, std::string* out) const {
    if (*at != '"') {
      const char* start = at;
      while (!ends_cell(*at)) ++at;
      if (out) out->append(start, at);
      return at;
    }
    for (const char* start = ++at;; start = at++) {  // a doubled quote leaves its second as the next start
      if (!(at = static_cast<const char*>(std::memchr(at, '"', end_ - at)))) return nullptr;
      if (out) out->append(start, at);
      if (*++at != '"') return at;
    }
  }

  static const char* digits(const char* at, std::uint64_t& value) {
    for (unsigned digit; (digit = static_cast<unsigned char>(*at) - '0') < 10; ++at)
      value = 10 * value + digit;
    return at;
  }

  static const char* whole(const char* at, std::int64_t& out) {
    const bool is_negative = *at == '-';
    std::uint64_t value = 0;
    const char *start = at + is_negative, *end = digits(start, value);
    out = static_cast<std::int64_t>(is_negative ? 0 - value : value);
    return end > start && end - start <= kMostDigits ? end : nullptr;
  }

  const char* number(const char* at, double& out) const {
    const bool is_negative = *at == '-';
    std::uint64_t value = 0;
    const char *start = at + is_negative, *point = digits(start, value);
    if (point == start) return nullptr;
    const char* end = *point == syntax_.decimal ? digits(point + 1, value) : point;
    const Index places = std::max<Index>(end - point - 1, 0);
    // Both parts are then exact as doubles, so their quotient is correctly rounded.
    if (point - start + places <= kMostDigits && value < std::uint64_t{1} << 53 && (*end | 0x20) != 'e') {
      out = static_cast<double>(static_cast<std::int64_t>(value)) / kPowersOfTen[places] *
            (1 - 2 * is_negative);
      return end;
    }
#ifdef __cpp_lib_to_chars
    const auto found = std::from_chars(at, end_, out);
    if (found.ec == std::errc() && syntax_.decimal == '.') return found.ptr;
#endif
    return nullptr;
  }

  const char* const end_;
  const CsvSyntax syntax_;
};

}  // namespace

std::optional<Index> parse_plain_csv(std::string_view text, const CsvSyntax& syntax,
                                     std::vector<CsvColumn>& columns) {
  constexpr Index kRowsToJudge = 256;
  if (text.empty() || text.back() != '\n' || text.size() > INT32_MAX) return std::nullopt;
  const Parser parser(text, syntax);
  Index row = 0;
  for (const char *at = text.data(), *end = at + text.size(); at < end; ++row) {
    if (*at == '\n' || *at == '\r') return std::nullopt;
    for (CsvColumn& column : columns) {
      if (!(at = parser.cell(at, column, row))) return std::nullopt;
      const bool is_last = &column == &columns.back();
      at += is_last && *at == '\r';
      if (*at++ != (is_last ? '\n' : syntax.delimiter)) return std::nullopt;
    }
    for (Index k = 0; row == kRowsToJudge && k < length(columns); ++k) {
      const auto expected = static_cast<std::size_t>(1.05 * text.size() / (at - text.data()) * (row + 1));
      if (columns[k].kind == CsvColumn::whole) columns[k].wholes.reserve(expected);
      if (columns[k].kind == CsvColumn::number) columns[k].numbers.reserve(expected);
    }
  }
  return row;
}

}  // namespace fastlogit
