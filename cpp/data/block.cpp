#include "data/block.hpp"

#include <numeric>
#include <tuple>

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
                    l.has_offset, l.has_strata);
  };
  return shape(*this) == shape(other);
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
  if (strata) {
    result.has_strata = true;
    result.numeric = result.columns() - 1;
    result.levels.clear(), result.has_slopes.clear(), result.sparse = 0;
  }
  return result;
}

Index Block::boundary(Index row) const {
  while (strata && row > 0 && row < rows && value_at(strata, row) == value_at(strata, row - 1)) ++row;
  return row;
}

void Block::set_strata(View codes) {
  require(cells.empty() && codes.type == Type::i32, "strata need 32-bit codes, and cannot go with cells");
  strata = codes;
  Index run = 0;
  std::int32_t previous = 0;
  for_each_value<std::int32_t>(codes, 0, rows, [&](Index, std::int32_t code) {
    run = std::exchange(previous, code) == code ? run + 1 : 1;
    largest_stratum = std::max(largest_stratum, run);
  });
}

}  // namespace fastlogit
