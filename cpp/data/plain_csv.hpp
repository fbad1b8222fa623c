// A fast path for CSV text with nothing odd in it. It never reports an error or guesses: whatever it is not
// sure of is left to Arrow's parser, and to the checks round that.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "runtime/types.hpp"

namespace fastlogit {

struct CsvSyntax {
  char delimiter = ',', decimal = '.';
  bool reads_na = true;      // NA is missing, as an empty cell always is
  bool quotes_gaps = false;  // and so are those two in quotes
};

struct CsvColumn {
  enum Kind { skipped, whole, number, text };
  Kind kind = skipped;
  bool is_plain = true;  // every cell was of that kind; if not, the rest means nothing

  std::vector<std::int64_t> wholes;
  Vector numbers;
  std::string bytes;  // of all the text
  std::vector<std::int32_t> ends{0};
  Indices gaps;  // the rows that are missing
};

// Fills the columns and gives the number of rows, or nothing unless each line ends and has a cell for each.
std::optional<Index> parse_plain_csv(std::string_view text, const CsvSyntax& syntax,
                                     std::vector<CsvColumn>& columns);

}  // namespace fastlogit
