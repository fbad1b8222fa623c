// Adds up the entries of a sparse vector that share a key.
#pragma once

#include <vector>

namespace fastlogit {

// The entries must be sorted by key. Each run with one key becomes a single entry, with the sum of its
// values.
template <class Entry, class Key>
void merge_equal_keys(std::vector<Entry>& entries, Key Entry::* key, double Entry::* value) {
  std::size_t kept = 0;
  for (const Entry& entry : entries) {
    if (kept && entries[kept - 1].*key == entry.*key) {
      entries[kept - 1].*value += entry.*value;
    } else {
      entries[kept++] = entry;
    }
  }
  entries.resize(kept);
}

}  // namespace fastlogit
