#include "data/owned_block.hpp"

namespace fastlogit {
namespace {

template <class Use>
void for_each_view_of_rows(Block& block, const Use& use) {
  const auto of_factor = [&](Factor& factor) {
    for (Codes& part : factor.parts) use(part.codes);
    for (View& view : factor.multiplier) use(view);
  };
  for (Product& product : block.numeric)
    for (View& view : product) use(view);
  for (Factor& factor : block.factors) of_factor(factor);
  for (Factor& factor : block.cells) of_factor(factor);
  for (View& view : block.added) use(view);
  of_factor(block.combination);
  of_factor(block.cluster);
  for (View* view : {&block.groups, &block.y, &block.trials, &block.weights, &block.offset, &block.keep})
    if (*view) use(*view);
}

}  // namespace

Block sliced(const Rows& rows) {
  Block block = *rows.block;
  block.rows = rows.last - rows.first;
  for_each_view_of_rows(block, [&](View& view) { view.data = view.at(rows.first); });
  if (View& starts = block.sparse.row_starts) starts.data = starts.at(rows.first);
  return block;
}

OwnedBlock gathered(const Block& block, const Indices& rows) {
  constexpr Index kAhead = 24;  // scattered rows each miss the cache
  OwnedBlock copy{block, {}};
  const auto gather = [&](View& view, const Indices& places) {
    with_type(view.type, [&](auto zero) {
      std::vector<decltype(zero)> values(places.size());
      const View from = view;
      for (Index k = 0, n = length(places); k < n; ++k) {
        __builtin_prefetch(from.at(places[std::min(k + kAhead, n - 1)]));
        std::memcpy(&values[k], from.at(places[k]), sizeof zero);
      }
      view = copy.hold(std::move(values), view.type);
    });
  };
  copy.block.rows = length(rows);
  for_each_view_of_rows(copy.block, [&](View& view) { gather(view, rows); });
  // Groups that were apart may share a code and have come together, so the largest is found again.
  if (block.groups) copy.block.set_groups(copy.block.groups);
  Sparse& sparse = copy.block.sparse;
  if (!sparse.columns) return copy;
  Indices starts{0}, entries;
  for (Index row : rows) {
    Index ends[2];
    read(sparse.row_starts, row, 2, ends);
    for (Index k = ends[0]; k < ends[1]; ++k) entries.push_back(k);
    starts.push_back(length(entries));
  }
  gather(sparse.indices, entries);
  gather(sparse.values, entries);
  sparse.row_starts = copy.hold(std::move(starts), Type::i64);
  sparse.entries = length(entries);
  return copy;
}

}  // namespace fastlogit
