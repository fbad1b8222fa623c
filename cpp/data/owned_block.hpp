// Blocks that the core makes for itself, from a small part of the caller's data.
#pragma once

#include <memory>

#include "data/block.hpp"

namespace fastlogit {

// Some of its views may still be of the caller's memory.
struct OwnedBlock {
  Block block;
  std::vector<std::shared_ptr<const void>> storage;

  template <class T>
  View hold(std::vector<T> values, Type type) {
    values.reserve(1);  // a view without an address would count as absent
    const auto held = std::make_shared<const std::vector<T>>(std::move(values));
    storage.push_back(held);
    return {reinterpret_cast<const char*>(held->data()), item_size(type), type};
  }
};

// A view of some consecutive rows.
Block sliced(const Rows& rows);
// A copy of these rows.
OwnedBlock gathered(const Block& block, const Indices& rows);

}  // namespace fastlogit
