// Numeric columns that are mostly zeros, as one-hot ones are, copied once as sparse columns. Every pass then
// reads only that copy.
#pragma once

#include "data/owned_block.hpp"

namespace fastlogit {

struct Compaction {
  std::vector<OwnedBlock> blocks;
  Indices places;  // where each column of the old layout is in the new one
};

// Nothing if it would gain little, or if the copy would take over an eighth of the columns' own memory
// (and over 8 MB).
std::optional<Compaction> compact(const std::vector<Rows>& ranges, int threads);

}  // namespace fastlogit
