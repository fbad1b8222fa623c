// A few rows of a block, converted and centred, in buffers small enough to stay in cache.
#pragma once

#include <memory>

#include "kernels/kernels.hpp"
#include "pass/basis.hpp"
#include "pass/likelihoods/tile_likelihood.hpp"
#include "runtime/buffer.hpp"

namespace fastlogit {

// Whether the numeric columns are those of a C-ordered matrix of floats.
bool is_row_major(const std::vector<Product>& columns);

// The usual number of rows for a tile, or more if one of the block's groups needs them.
inline Index tile_capacity(const Block& block, Index usual) {
  return std::max(usual, round_up(block.largest_group, kRowMultiple));
}

class Tile {
 public:
  struct Levels {
    std::vector<std::int32_t> level;
    Vector multiplier;  // empty for 1
    Index first = 0;    // of this factor's levels among all factors' levels
    const double* slopes() const { return multiplier.empty() ? nullptr : multiplier.data(); }
  };

  // The capacity is a multiple of kRowMultiple, and holds the largest group: see tile_capacity().
  Tile(const Layout& layout, Index derived_columns, Index row_capacity);

  // Loads the first rows of `from`, up to the capacity or to the end of the last group that fits. Rows that
  // are left out get zeros throughout.
  void load_response(const Rows& from);
  void load_predictors(const Rows& from, const Basis& basis);
  void load_cells_and_clusters(const Rows& from);  // part of load_predictors
  void add_to_offset(const Vector& coefficients);
  // Puts one of the block's added columns, centred, in the last dense column's place, and lists in `gaps` the
  // rows where it is missing.
  const double* load_added(Index added, double centre);
  // Copies the tile's rows of an added column that holds codes.
  void read_added(Index added, std::int32_t* out) const;
  // Takes away the prior weight of the rows in any of these half-spaces.
  void exclude(const std::vector<HalfSpace>& sides);
  // Lists the memory of the rows that come next, for the kernels to prefetch.
  void look_ahead(const Rows& next);
  // Forgets how the last block was stored, since a new block may have the same address.
  void forget_block() { inspected_ = nullptr; }

  // These steps of loading are open to a likelihood that rearranges the columns.
  void load_levels(const Factor& factor, Index first, Levels& out);
  void load_sparse(const Sparse& sparse, Index first);
  void clear_rows_left_out(Index first_column, Index last_column);

  // Calls use(first, last) with the tile's rows of each group in turn. Without groups, it does nothing.
  template <class Use>
  void for_each_group(Use&& use) const {
    for (Index k = 0; k + 1 < length(group_starts_); ++k) use(group_starts_[k], group_starts_[k + 1]);
  }

  // out += X coefficients. A vector without entries for the derived columns leaves them out.
  void add_linear(const Vector& coefficients, double* out, bool with_sparse = true);
  // Sets eta to the linear predictor.
  void predict(const Vector& coefficients, bool with_offset = true);
  // Has the likelihood set the residuals and weights from eta, and returns the deviance.
  double weigh(bool keep_means = false) { return likelihood_->weigh(*this, keep_means); }
  // The likelihood's margins of x'direction, which are positive where it points towards the outcome.
  const double* signed_margins(const Vector& direction);
  // out[i] = x_i' covariance x_i
  void quadratic_form(const Covariance& covariance, double* out);

  // Calls use(index among the levels and sparse columns, value) for row i's entries, in ascending order.
  template <class Use>
  void for_each_entry(Index i, Use&& use) const {
    for (const Levels& f : factors) use(f.first + f.level[i], f.multiplier.empty() ? 1.0 : f.multiplier[i]);
    if (!layout.sparse) return;
    for (Index k = sparse_starts[i]; k < sparse_starts[i + 1]; ++k) use(sparse_indices[k], sparse_values[k]);
  }

  // Asks for the place in a table that a later sparse entry will need, since the table may be out of cache.
  static constexpr Index kEntriesAhead = 48;
  template <class T>
  void fetch_for_entry(Index k, const T* table, Index width = 1) const {
    __builtin_prefetch(table + sparse_indices[k + kEntriesAhead] * width);
  }

  // Calls use(i, the sum of row i's sparse entries times their places in the table).
  template <class T, class Use>
  void gather_sparse(const T* table, Use&& use) const {
    const std::int32_t* index = sparse_indices;
    const double* value = sparse_values;
    for (Index i = 0; i < rows; ++i) {
      T even{}, odd{};  // two chains of additions
      Index k = sparse_starts[i];
      const Index end = sparse_starts[i + 1];
      __builtin_prefetch(value + end + 128);
      for (; k + 1 < end; k += 2) {
        fetch_for_entry(k, table);
        fetch_for_entry(k + 1, table);
        even += table[index[k]] * value[k];
        odd += table[index[k + 1]] * value[k + 1];
      }
      if (k < end) even += table[index[k]] * value[k];
      use(i, even + odd);
    }
  }

  // Writes row i's value in every column.
  void copy_row(Index i, double* out);
  // Adds a multiple of it.
  void add_row(Index i, double factor, double* out) {
    for (Index j = 0; j < dense_count; ++j) out[column_of_dense(j)] += factor * column(j)[i];
    for_each_entry(i, [&](Index at, double value) { out[layout.first_level() + at] += factor * value; });
  }
  // Its frequency or sampling weight, without its trials.
  double own_weight(Index i) const { return has_trials && prior[i] > 0 ? prior[i] / trials[i] : prior[i]; }

  // The dense columns are the constant, the numeric columns and the derived ones.
  Columns dense() { return {dense_.data(), stride, padded_rows, dense_count}; }
  double* column(Index j) { return dense_.data() + j * stride; }
  Index column_of_dense(Index j) const { return j <= layout.numeric ? j : j + level_count; }
  // Where Kernels::gram may write. If the tile is not needed again, that is the tile itself.
  double* gram_scratch();
  double* vector(int k) { return vectors_.data() + k * stride; }

  const Layout& layout;
  const Kernels& kernel;
  const Index capacity, stride, dense_count, level_count;
  Index rows = 0, padded_rows = 0;

 private:
  Buffer vectors_;

 public:
  // Per row. `y` is a proportion, and `prior` is weights times trials.
  double *const y, *const prior, *const trials, *const offset;
  // Working space for whoever uses the tile.
  double *const eta, *const residual, *const weight, *const mu, *const one_minus_mu, *const spare;
  bool prior_is_binary = true, has_trials = false, has_offset = layout.has_offset;
  bool is_last_use = true;  // no other tally will read these rows
  std::vector<Levels> factors, cells;
  Levels combination, cluster;
  Indices gaps;
  Indices sparse_starts;
  const std::int32_t* sparse_indices = nullptr;  // which may be read kEntriesAhead beyond their end
  const double* sparse_values = nullptr;
  Lookahead ahead;

 private:
  void find_groups(const Rows& from);
  void inspect_storage(const Block& block);
  void load_numeric(const Rows& from, const Vector& centre);
  void load_product(const Product& product, Index first, double* out);
  void load_derived(const Rows& from, const Basis& basis);
  bool cancels_a_product(const Block& block, const Vector& centre, const Vector& shares, const double* sum);
  void combine_exactly(const Rows& from, const Vector& centre, const Vector& shares, double* out);

  std::unique_ptr<TileLikelihood> likelihood_;
  Buffer dense_, scratch_;
  bool has_scratch_ = false, constant_overwritten_ = true;
  Vector dense_coefficients_, converted_values_;
  Indices left_out_;
  Index first_row_ = 0;
  Indices group_starts_;  // and the end of the last
  std::vector<std::int32_t> converted_indices_;
  const Block* inspected_ = nullptr;
  bool row_major_ = false;
  std::vector<View> streams_;  // what look_ahead lists
  std::vector<Span> spans_;
};

}  // namespace fastlogit
