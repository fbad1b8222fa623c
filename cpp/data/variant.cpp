#include "data/variant.hpp"

namespace fastlogit {

OwnedBlock with_variant(const Block& block, Variant variant) {
  require(variant.added >= 0 && variant.added < length(block.added), "there is no such added column");
  OwnedBlock result{block, {}};
  Block& own = result.block;
  View column = own.added[variant.added];
  own.added = {};
  with_type(column.type, [&](auto zero) {
    using T = decltype(zero);
    // Every pass reads it, so it is worth gathering from a row-major matrix.
    std::vector<T> values(block.rows);
    bool has_gaps = false;
    for_each_value<T>(column, 0, block.rows, [&](Index i, T value) {
      values[i] = value;
      has_gaps |= value != value;
    });
    if (has_gaps) {
      std::vector<std::uint8_t> keep(block.rows);
      for (Index i = 0; i < block.rows; ++i)
        keep[i] = values[i] == values[i] && (!block.keep || *block.keep.at(i));
      own.keep = result.hold(std::move(keep), Type::u8);
    }
    column = result.hold(std::move(values), column.type);
  });
  if (!variant.is_response) {
    own.numeric.push_back({column});
    return result;
  }
  own.y = column;
  own.event.reset();
  if (!variant.has_trials) own.trials = {};
  return result;
}

}  // namespace fastlogit
