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
    return std::tie(l.numeric, l.levels, l.has_slopes, l.sparse, l.cells, l.clusters, l.has_offset);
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
  result.cells = cube.levels;
  result.clusters = cluster.levels;
  result.has_offset = static_cast<bool>(offset);
  return result;
}

}  // namespace fastlogit
