// Single scans of raw columns, done before there is a model: finding gaps and numbering levels.
#pragma once

#include "data/block.hpp"

namespace fastlogit {

// Clears keep[i] where any column is NaN or infinite. Returns how many rows it found so in each column.
Indices mark_non_finite(const std::vector<View>& columns, Index rows, std::uint8_t* keep, int threads);

// Number the distinct values in order of appearance, and return the row where each first appears.
// NaN gets the code -1.
Indices factorize_numbers(const View& values, Index rows, std::int32_t* codes);

// The same for Arrow's strings: value i is bytes[offsets[i], offsets[i + 1]).
Indices factorize_strings(const View& offsets, const char* bytes, Index n_bytes, Index rows,
                          std::int32_t* codes);

}  // namespace fastlogit
