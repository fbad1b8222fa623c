// One of many models that share a block: the block with one of its `added` columns put to use.
#pragma once

#include "data/owned_block.hpp"

namespace fastlogit {

struct Variant {
  Index added = -1;          // none
  bool is_response = false;  // otherwise it is the last numeric column
  bool has_trials = false;   // such a response counts successes out of the block's trials
};

// Without the rows in which that column is NaN.
OwnedBlock with_variant(const Block& block, Variant variant);

}  // namespace fastlogit
