// Single scans of raw columns, done before there is a model: finding gaps, levels and the ends of records.
#pragma once

#include <string_view>

#include "data/block.hpp"

namespace fastlogit {

struct NonFinite {
  Index count = 0;
  bool any_infinite = false;
};

// Sets keep[i] to 0 where any column is NaN or infinite and to 1 elsewhere, and says what it found in each.
std::vector<NonFinite> mark_non_finite(const std::vector<View>& columns, Index rows, std::uint8_t* keep,
                                       int threads);

// Sets is_one[i] for each row, and returns how many of the values are 0 or 1.
Index mark_ones(const View& values, Index rows, std::uint8_t* is_one, int threads);

// Number the distinct values in order of appearance, and return the row where each first appears.
// NaN gets the code -1.
Indices factorize_numbers(const View& values, Index rows, std::int32_t* codes, int threads);

// The same for Arrow's strings: value i is bytes[offsets[i], offsets[i + 1]).
Indices factorize_strings(const View& offsets, const char* bytes, Index n_bytes, Index rows,
                          std::int32_t* codes, int threads);

// Sets out[i] to table[codes[i]]. As in NumPy, a negative code counts from the end of the table.
void recode(const std::int32_t* codes, Index rows, const std::int32_t* table, Index size, std::int32_t* out,
            int threads);

// A sum over the kept rows of a hash of each row. It shows other values, or the same values paired otherwise,
// but not another order or chunking of the rows.
std::uint64_t fingerprint(const Block& block, int threads);

struct Records {
  Index end = 0, lines = 0;  // the bytes and lines that whole records take
  bool ends_in_quotes = false;
};

// Where CSV text can be cut: after its last line end that is not inside a quoted cell. If `escaped`,
// a backslash in such a cell makes the next character plain.
Records whole_records(std::string_view text, char delimiter, bool escaped);

}  // namespace fastlogit
