#include "data/block.hpp"

#include <numeric>
#include <tuple>

#include "runtime/parallel.hpp"

namespace fastlogit {

Index Layout::factor_levels() const { return std::accumulate(levels.begin(), levels.end(), Index{0}); }

std::vector<bool> Layout::indicators() const {
  std::vector<bool> result(first_level(), false);
  for (Index k = 0; k < length(levels); ++k) result.insert(result.end(), levels[k], !has_slopes[k]);
  result.resize(columns(), false);
  return result;
}

bool Layout::operator==(const Layout& other) const {
  const auto shape = [](const Layout& l) {
    return std::tie(l.numeric, l.levels, l.has_slopes, l.sparse, l.cell_levels, l.combinations, l.clusters,
                    l.has_offset, l.has_groups, l.has_strata);
  };
  return shape(*this) == shape(other);
}

void Sparse::check(Index rows) const {
  constexpr const char* kCorrupt = "the sparse matrix's indices are out of order or out of range";
  constexpr Index kBatch = 512;
  Index starts[kBatch + 1];
  std::vector<std::int32_t> index;
  for (Index first = 0; first < rows; first += kBatch) {
    poll_interrupt();
    const Index n = std::min(kBatch, rows - first);
    read(row_starts, first, n + 1, starts);
    require(starts[0] >= 0 && starts[n] <= entries && std::is_sorted(starts, starts + n + 1), kCorrupt);
    const Index count = starts[n] - starts[0];
    index.resize(count);
    read(indices, starts[0], count, index.data());
    // An index may fail to rise only where a row begins. Counting such falls lets the long loop vectorise.
    const auto top = static_cast<std::int32_t>(columns - 1);
    std::uint32_t falls = 0, beyond = count && (index[0] < 0 || index[0] > top);
    for (Index k = 1; k < count; ++k) {
      falls += index[k] <= index[k - 1];
      beyond |= (index[k] < 0);
      beyond |= (index[k] > top);
    }
    for (Index i = 1; i < n; ++i)
      if (const Index k = starts[i] - starts[0]; starts[i] > starts[i - 1] && k < count)
        falls -= index[k] <= index[k - 1];
    require(!falls && !beyond, kCorrupt);
  }
}

Layout Block::layout() const {
  Layout result;
  result.numeric = length(numeric);
  for (const Factor& factor : factors) {
    result.levels.push_back(factor.levels);
    result.has_slopes.push_back(!factor.multiplier.empty());
  }
  result.sparse = sparse.columns;
  for (const Factor& factor : cells) {
    result.cell_levels.push_back(factor.levels);
    result.cells += factor.levels;
  }
  result.combinations = combination.levels;
  result.clusters = cluster.levels;
  result.has_offset = static_cast<bool>(offset);
  result.has_groups = static_cast<bool>(groups);
  if (groups_are_strata) {
    result.has_strata = true;
    result.numeric = result.columns() - 1;
    result.levels.clear();
    result.has_slopes.clear();
    result.sparse = 0;
  }
  return result;
}

Index Block::boundary(Index row) const {
  while (groups && row > 0 && row < rows && value_at(groups, row) == value_at(groups, row - 1)) ++row;
  return row;
}

void Block::set_strata(View codes) {
  require(cells.empty() && codes.type == Type::i32, "strata need 32-bit codes, and cannot go with cells");
  set_groups(codes);
  groups_are_strata = true;
}

void Block::set_groups(View codes) {
  require(codes.type == Type::i32, "groups need 32-bit codes");
  groups = codes;
  largest_group = 0;
  Index run = 0;
  std::int32_t previous = 0;
  for_each_value<std::int32_t>(codes, 0, rows, [&](Index, std::int32_t code) {
    run = code == previous ? run + 1 : 1;
    previous = code;
    largest_group = std::max(largest_group, run);
  });
}

Index count_rows(const std::vector<Rows>& ranges) {
  Index count = 0;
  for (const Rows& rows : ranges) count += rows.last - rows.first;
  return count;
}

std::vector<Rows> share_of(const std::vector<Rows>& ranges, int shares, int share) {
  const Index all = count_rows(ranges);
  const Index from = share_start(all, shares, share), to = share_start(all, shares, share + 1);
  std::vector<Rows> result;
  Index passed = 0;
  for (const Rows& rows : ranges) {
    const Index count = rows.last - rows.first;
    const Index first = std::max(from - passed, Index{0}), last = std::min(to - passed, count);
    // A sample's range may begin or end inside a group, and its own ends stay where they are.
    const auto cut_at = [&](Index offset) {
      if (offset == 0 || offset == count) return rows.first + offset;
      return std::min(rows.block->boundary(rows.first + offset), rows.last);
    };
    if (first < last) result.push_back({rows.block, cut_at(first), cut_at(last), rows.weight});
    passed += count;
  }
  return result;
}

bool lie_side_by_side(const std::vector<Product>& columns) {
  if (columns.size() < 2) return false;
  const View& first = columns[0][0];
  const Index size = item_size(first.type);
  for (Index j = 0; j < length(columns); ++j) {
    const View& view = columns[j][0];
    if (columns[j].size() != 1 || view.type != first.type || view.stride != first.stride ||
        view.data != first.data + j * size)
      return false;
  }
  return true;
}

}  // namespace fastlogit
