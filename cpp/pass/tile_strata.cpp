// The parts of a tile that deal with strata. Such a tile holds whole strata, and has only dense columns.
#include "pass/tile.hpp"

namespace fastlogit {

// Ends the tile with the last stratum that fits in it.
void Tile::find_strata(const Rows& from) {
  const View& codes = from.block->strata;
  const Index seen = std::min(capacity + 1, from.last - from.first);
  stratum_starts.resize(seen);
  read(codes, from.first, seen, stratum_starts.data());
  Index count = 0;
  for (Index i = 0, previous = -1; i < seen; ++i)
    if (const Index code = stratum_starts[i]; std::exchange(previous, code) != code || i == 0)
      stratum_starts[count++] = i;
  stratum_starts.resize(count);
  if (seen <= capacity) stratum_starts.push_back(seen);
  rows = stratum_starts.back();
}

// A column for each level and each sparse column, since within a stratum none stays sparse.
void Tile::load_as_dense(const Rows& from) {
  const Block& block = *from.block;
  Index next = 1 + length(block.numeric);
  for (Index j = next; j <= layout.numeric; ++j) std::fill_n(column(j), padded_rows, 0.0);
  Levels levels;
  for (const Factor& factor : block.factors) {
    levels.multiplier.clear();
    load_levels(factor, from.first, levels);
    for (Index i = 0; i < rows; ++i)
      column(next + levels.level[i])[i] = levels.slopes() ? levels.multiplier[i] : 1;
    next += factor.levels;
  }
  if (!block.sparse.columns) return;
  load_sparse(block.sparse, from.first);
  for (Index i = 0; i < rows; ++i)
    for (Index k = sparse_starts[i]; k < sparse_starts[i + 1]; ++k)
      column(next + sparse_indices[k])[i] = sparse_values[k];
}

// Only differences within a stratum matter. Unlike a mean, one row's values leave exact zeros of a constant.
void Tile::centre_within_strata(Index columns) {
  references_.resize(rows);
  for_each_stratum([&](Index first, Index last) {
    Index reference = first;
    while (reference + 1 < last && !(prior[reference] > 0)) ++reference;
    std::fill(references_.begin() + first, references_.begin() + last, static_cast<std::int32_t>(reference));
  });
  for (Index j = 1; j < columns; ++j) {
    double* values = column(j);
    for (Index i = 0; i < rows; ++i) spare[i] = values[references_[i]];
    for (Index i = 0; i < rows; ++i) values[i] -= spare[i];
  }
}

// An event's margin is over its stratum's highest non-event, and a non-event's is under the lowest event.
void Tile::margins_within_strata() {
  for_each_stratum([&](Index first, Index last) {
    double lowest_event = kInfinity, highest_other = -kInfinity;
    for (Index i = first; i < last; ++i) {
      if (prior[i] > 0 && y[i] > 0) lowest_event = std::min(lowest_event, eta[i]);
      if (prior[i] > 0 && y[i] < 1) highest_other = std::max(highest_other, eta[i]);
    }
    const bool has_both = std::isfinite(lowest_event - highest_other);
    for (Index i = first; i < last; ++i) {
      const double above = y[i] > 0 ? eta[i] - highest_other : kInfinity,
                   below = y[i] < 1 ? lowest_event - eta[i] : kInfinity;
      eta[i] = spare[i] = has_both ? std::min(above, below) : 0;
    }
  });
}

double Tile::weigh_strata(const StratumVisitor& visit) {
  Stratum& stratum = stratum_;
  const auto load = [&](Index first, Index last) {
    return stratum.load(first, last, y, prior, has_trials ? trials : nullptr);
  };
  for_each_stratum([&](Index first, Index last) {
    if (!load(first, last)) return void(std::fill(prior + first, prior + last, 0.0));
    const double intercept = stratum.intercept(eta);
    for (Index i = first; i < last; ++i) eta[i] += intercept;
  });
  double deviance = weigh_rows(/*keep_means=*/true);
  for_each_stratum([&](Index first, Index last) {
    const bool counts = load(first, last);
    const Stratum::Rows vectors = counts && visit ? visit(first, last) : Stratum::Rows{};
    std::fill(residual + first, residual + last, 0.0);
    std::fill(weight + first, weight + last, 0.0);
    if (counts)
      deviance += 2 * stratum.weight() * stratum.condition(mu, one_minus_mu, residual, weight, vectors);
  });
  return deviance;
}

}  // namespace fastlogit
