#include "pass/likelihoods/conditional.hpp"

#include "pass/tile.hpp"

namespace fastlogit {
namespace {

// Writes a dense column for each level and each sparse column, since centring within strata fills them in.
void load_as_dense(Tile& tile, const Rows& from) {
  const Block& block = *from.block;
  const Index first = 1 + length(block.numeric), last = tile.layout.first_level(), n = tile.rows;
  for (Index j = first; j < last; ++j) std::fill_n(tile.column(j), tile.padded_rows, 0.0);
  Index next = first;
  Tile::Levels levels;
  for (const Factor& factor : block.factors) {
    levels.multiplier.clear();
    tile.load_levels(factor, from.first, levels);
    for (Index i = 0; i < n; ++i)
      tile.column(next + levels.level[i])[i] = levels.slopes() ? levels.multiplier[i] : 1;
    next += factor.levels;
  }
  if (block.sparse.columns) {
    tile.load_sparse(block.sparse, from.first);
    for (Index i = 0; i < n; ++i)
      for (Index k = tile.sparse_starts[i]; k < tile.sparse_starts[i + 1]; ++k)
        tile.column(next + tile.sparse_indices[k])[i] = tile.sparse_values[k];
  }
  tile.clear_rows_left_out(first, last);
}

}  // namespace

void ConditionalTileLikelihood::prepare_columns(Tile& tile, const Rows& from) {
  load_as_dense(tile, from);
  centre_within_strata(tile, tile.layout.first_level());
}

// The row on which a stratum was centred may be among those excluded.
void ConditionalTileLikelihood::after_excluding_rows(Tile& tile) {
  centre_within_strata(tile, tile.dense_count);
}

// Only differences within a stratum matter. The first row that counts is subtracted, rather than the mean, so
// that a column which is constant within strata becomes exactly 0.
void ConditionalTileLikelihood::centre_within_strata(Tile& tile, Index columns) {
  const Index n = tile.rows;
  references_.resize(n);
  tile.for_each_group([&](Index first, Index last) {
    Index reference = first;
    while (reference + 1 < last && !(tile.prior[reference] > 0)) ++reference;
    std::fill(references_.begin() + first, references_.begin() + last, static_cast<std::int32_t>(reference));
  });
  double* shifts = tile.spare;
  for (Index j = 1; j < columns; ++j) {
    double* values = tile.column(j);
    for (Index i = 0; i < n; ++i) shifts[i] = values[references_[i]];
    for (Index i = 0; i < n; ++i) values[i] -= shifts[i];
  }
}

// An event's margin is how far it lies above its stratum's highest non-event. A non-event's is how far it
// lies below the lowest event.
void ConditionalTileLikelihood::find_margins(Tile& tile, double* margins) {
  const double *y = tile.y, *prior = tile.prior;
  double* eta = tile.eta;
  tile.for_each_group([&](Index first, Index last) {
    double lowest_event = kInfinity, highest_non_event = -kInfinity;
    for (Index i = first; i < last; ++i) {
      if (prior[i] > 0 && y[i] > 0) lowest_event = std::min(lowest_event, eta[i]);
      if (prior[i] > 0 && y[i] < 1) highest_non_event = std::max(highest_non_event, eta[i]);
    }
    const bool has_both = std::isfinite(lowest_event - highest_non_event);
    for (Index i = first; i < last; ++i) {
      const double above = y[i] > 0 ? eta[i] - highest_non_event : kInfinity;
      const double below = y[i] < 1 ? lowest_event - eta[i] : kInfinity;
      margins[i] = has_both ? std::min(above, below) : 0;
      eta[i] = margins[i];
    }
  });
}

// P(outcomes | count) = P(outcomes) / P(count), at any intercept. So the deviance is that of independent
// rows, plus twice the log of each stratum's chance of its count.
double ConditionalTileLikelihood::weigh_and_visit(Tile& tile, const Visitor& visit) {
  double *eta = tile.eta, *prior = tile.prior, *residual = tile.residual, *weight = tile.weight;
  const auto load = [&](Index first, Index last) {
    return stratum_.load(first, last, tile.y, prior, tile.has_trials ? tile.trials : nullptr);
  };
  tile.for_each_group([&](Index first, Index last) {
    const bool has_both_outcomes = load(first, last);
    if (has_both_outcomes) {
      const double intercept = stratum_.intercept(eta);
      for (Index i = first; i < last; ++i) eta[i] += intercept;
    } else {
      std::fill(prior + first, prior + last, 0.0);
    }
  });
  double deviance = weigh_as_independent(tile, /*keep_means=*/true);
  tile.for_each_group([&](Index first, Index last) {
    const bool has_both_outcomes = load(first, last);
    const Stratum::Rows vectors = has_both_outcomes && visit ? visit(first, last) : Stratum::Rows{};
    std::fill(residual + first, residual + last, 0.0);
    std::fill(weight + first, weight + last, 0.0);
    if (!has_both_outcomes) return;
    const double log_chance = stratum_.condition(tile.mu, tile.one_minus_mu, residual, weight, vectors);
    deviance += 2 * stratum_.weight() * log_chance;
  });
  return deviance;
}

}  // namespace fastlogit
