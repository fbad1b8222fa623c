// Sums X'r and X'WX over tiles. The dense columns go through the kernels. Factors are never expanded: their
// blocks are weighted contingency tables, to which each row adds at its own levels.
#include "pass/cross_products.hpp"

#include "pass/long_table.hpp"

namespace fastlogit {
namespace {

// The contingency tables of one factor with kCount earlier ones. Taking several at once hides the wait
// between updates of the same entry, which sorted rows would otherwise meet at every step.
template <int kCount>
void add_pairs(const Tile& tile, const Tile::Levels& factor, const Tile::Levels* earlier, double* table,
               Index width) {
  const std::int32_t *level = factor.level.data(), *other[kCount];
  double* start[kCount];
  for (int k = 0; k < kCount; ++k) {
    other[k] = earlier[k].level.data();
    start[k] = table + earlier[k].first;
  }
  const double* weight = tile.weight;
  for (Index i = 0, n = tile.rows; i < n; ++i) {
    const Index row = level[i] * width;
    const double w = weight[i];
    for (int k = 0; k < kCount; ++k) start[k][row + other[k][i]] += w;
  }
}

class GradientTally : public Tally<Derivatives> {
 public:
  GradientTally(const Shape& shape, Weigh weigh)
      : Tally(CostPerRow::linear), weigh_(std::move(weigh)), gradient_(shape, tables) {}

  void add(Tile& tile) override {
    *tables[deviance_] += weigh_(tile);
    gradient_.add(tile);
  }

  Derivatives finish() override { return {*tables[deviance_], gradient_.unpack(), {}, {}}; }

 private:
  const Weigh weigh_;
  GradientTables gradient_;
  const Index deviance_ = tables.reserve(1);
};

// A level's or cell's row holds its sums with the dense columns, then its gradient; a cell's goes on with its
// sums with every level. Pairs of levels form a ragged lower triangle.
class InformationTally : public Tally<Derivatives> {
 public:
  InformationTally(const Shape& shape, Weigh weigh);
  void add(Tile& tile) override;
  void absorb(AnyTally& other) override;
  Derivatives finish() override;

 private:
  void add_level_information(Tile& tile);
  void add_level_pairs(Tile& tile);
  void unpack_information(Derivatives& sums);
  void unpack_cells(Derivatives& sums);
  Index column_of_dense(Index j) const { return j <= layout_.numeric ? j : j + levels_; }

  const Weigh weigh_;
  const Layout& layout_;
  const Index dense_, levels_;                           // numbers of columns
  const Index side_, width_, cell_width_;                // of the dense square, a level's row and a cell's
  Index deviance_, gradient_, gram_, by_level_, pairs_;  // where each table starts
  std::vector<LongTable> by_cell_;                       // for each factor
  LongTable by_combination_{layout_.combinations, 1};
  std::vector<Target> cell_targets_;
  Indices pair_rows_{0};
  Buffer rows_;
  Index rows_capacity_ = 0;
  std::vector<Target> targets_;
};

InformationTally::InformationTally(const Shape& shape, Weigh weigh)
    : Tally(CostPerRow::quadratic),
      weigh_(std::move(weigh)),
      layout_(shape.layout),
      dense_(shape.dense()),
      levels_(shape.levels()),
      side_(round_up(dense_, 4)),
      width_(round_up(dense_ + 1, 4)),
      cell_width_(width_ + round_up(levels_, 4)) {
  // A level meets no other of its own factor, so its row ends with its diagonal entry.
  Index first = 0;
  for (Index count : layout_.levels) {
    for (Index k = 0; k < count; ++k) pair_rows_.push_back(pair_rows_.back() + first + 1);
    first += count;
  }
  for (Index k = 0; k < layout_.sparse; ++k) pair_rows_.push_back(pair_rows_.back() + first + k + 1);
  deviance_ = tables.reserve(1);
  gradient_ = tables.reserve(side_);
  gram_ = tables.reserve(side_ * side_);
  by_level_ = tables.reserve(levels_ * width_);
  for (Index count : layout_.cell_levels) by_cell_.emplace_back(count, cell_width_);
  other_size = layout_.cells * cell_width_ + layout_.combinations;
  pairs_ = tables.reserve(pair_rows_.back());
}

void InformationTally::add(Tile& tile) {
  cell_targets_.clear();
  for (Index f = 0; f < length(by_cell_); ++f)
    cell_targets_.push_back(by_cell_[f].cover(tile.cells[f], tile, shares));
  // A large cube's table is out of cache. Its rows are fetched while the tile's weights are worked out.
  for (Index f = 0; f < length(by_cell_); ++f) {
    if (!by_cell_[f].is_scattered(tile.cells[f], tile)) continue;
    const Target cells = cell_targets_[f];
    for (Index j = 0, n = tile.rows, width = cell_width_; j < std::min(width_, Index{32}); j += 8)
      for (Index i = 0; i < n; ++i) __builtin_prefetch(cells.table + cells.level[i] * width + j, 1);
  }
  *tables[deviance_] += weigh_(tile);
  tile.kernel.gradient(tile.dense(), tile.residual, tables[gradient_], tile.ahead);
  if (levels_ || layout_.cells) add_level_information(tile);
  tile.kernel.gram(tile.dense(), tile.weight, tile.gram_scratch(), tables[gram_], tile.ahead);
}

void InformationTally::add_level_information(Tile& tile) {
  const Index n = tile.rows;
  // Tiles grow when a later block has a larger group of rows.
  if (rows_capacity_ < tile.capacity) {
    rows_capacity_ = tile.capacity;
    rows_ = Buffer(rows_capacity_ * width_);
  }
  double *rows = rows_.data(), *by_level = tables[by_level_];
  tile.kernel.weighted_rows(tile.dense(), tile.weight, tile.residual, rows, width_);
  targets_.clear();
  for (const Tile::Levels& f : tile.factors)
    targets_.push_back({f.level.data(), f.slopes(), by_level + f.first * width_});
  tile.kernel.scatter_rows(rows, n, width_, targets_.data(), length(targets_), width_);
  for (Index i = 0; i < n && layout_.sparse; ++i)
    for (Index k = tile.sparse_starts[i]; k < tile.sparse_starts[i + 1]; ++k)
      add_scaled(by_level + tile.sparse_indices[k] * width_, tile.sparse_values[k], rows + i * width_,
                 width_);
  tile.kernel.scatter_rows(rows, n, width_, cell_targets_.data(), length(cell_targets_), cell_width_);
  for (const Target& cells : cell_targets_)
    for (Index i = 0; i < n && levels_; ++i) {
      double* row = cells.table + cells.level[i] * cell_width_ + width_;
      tile.for_each_entry(i, [&](Index at, double value) { row[at] += tile.weight[i] * value; });
    }
  if (layout_.combinations) {
    const Target to = by_combination_.cover(tile.combination, tile, shares);
    for (Index i = 0; i < n; ++i) to.table[to.level[i]] += tile.weight[i];
  }
  add_level_pairs(tile);
}

void InformationTally::add_level_pairs(Tile& tile) {
  const Index n = tile.rows;
  double* pairs = tables[pairs_];
  const Tile::Levels* factors = tile.factors.data();
  for (Index a = 0; a < length(tile.factors); ++a) {
    const Tile::Levels& f = factors[a];
    const Index width = f.first + 1;
    double* rows = pairs + pair_rows_[f.first];
    const double* own = f.slopes();
    for (Index i = 0; i < n && own; ++i)
      rows[f.level[i] * width + f.first] += tile.weight[i] * own[i] * own[i];
    for (Index b = 0; b < a;) {
      Index plain = 0;
      while (!own && plain < 4 && b + plain < a && !factors[b + plain].slopes()) ++plain;
      if (plain) {
        constexpr decltype(&add_pairs<1>) kByCount[] = {add_pairs<1>, add_pairs<2>, add_pairs<3>,
                                                        add_pairs<4>};
        kByCount[plain - 1](tile, f, factors + b, rows, width);
        b += plain;
        continue;
      }
      const Tile::Levels& g = factors[b++];
      const double* other = g.slopes();
      for (Index i = 0; i < n; ++i)
        rows[f.level[i] * width + g.first + g.level[i]] +=
            tile.weight[i] * (own ? own[i] : 1) * (other ? other[i] : 1);
    }
  }
  const std::int32_t* index = tile.sparse_indices;
  const double* value = tile.sparse_values;
  const bool is_large = pair_rows_.back() > 1 << 19;  // and so out of cache
  for (Index i = 0; i < n && layout_.sparse; ++i) {
    const Index first = tile.sparse_starts[i], last = tile.sparse_starts[i + 1];
    for (Index k = first; k < last; ++k) {
      double* row = pairs + pair_rows_[index[k]];
      const double weighted = tile.weight[i] * value[k];
      for (const Tile::Levels& f : tile.factors)
        row[f.first + f.level[i]] += f.slopes() ? weighted * f.multiplier[i] : weighted;
      const double* later = is_large && k + 2 < last ? pairs + pair_rows_[index[k + 2]] : nullptr;
      for (Index l = first; l <= k; ++l) {
        if (later) __builtin_prefetch(later + index[l], 1, 2);
        row[index[l]] += weighted * value[l];
      }
    }
  }
}

void InformationTally::absorb(AnyTally& other) {
  auto& theirs = static_cast<InformationTally&>(other);
  for (Index f = 0; f < length(by_cell_); ++f) by_cell_[f].absorb(theirs.by_cell_[f]);
  by_combination_.absorb(theirs.by_combination_);
}

Derivatives InformationTally::finish() {
  Derivatives sums{*tables[deviance_], Vector(layout_.cells + dense_ + levels_), {}, {}};
  double* gradient = sums.gradient.data() + layout_.cells;
  for (Index j = 0; j < dense_; ++j) gradient[column_of_dense(j)] = tables[gradient_][j];
  for (Index k = 0; k < levels_; ++k)
    gradient[layout_.first_level() + k] = tables[by_level_][k * width_ + dense_];
  unpack_information(sums);
  unpack_cells(sums);
  return sums;
}

void InformationTally::unpack_information(Derivatives& sums) {
  const Index columns = dense_ + levels_, first = layout_.first_level();
  Matrix& h = sums.information = Matrix(columns, columns);
  for (Index i = 0; i < dense_; ++i) {
    const double* from = tables[gram_] + i * side_;
    std::copy_n(from, std::min(i + 1, first), h.row(column_of_dense(i)));
    for (Index j = first; j <= i; ++j) h(column_of_dense(i), column_of_dense(j)) = from[j];
  }
  const std::vector<bool> indicator = levels_ ? layout_.indicators() : std::vector<bool>();
  for (Index k = 0; k < levels_; ++k) {
    const Index at = first + k, earlier = pair_rows_[k + 1] - pair_rows_[k] - 1;
    const double *with_dense = tables[by_level_] + k * width_, *with_levels = tables[pairs_] + pair_rows_[k];
    std::copy_n(with_dense, first, h.row(at));
    for (Index j = first; j < dense_; ++j) h(column_of_dense(j), at) = with_dense[j];
    std::copy_n(with_levels, earlier, h.row(at) + first);
    h(at, at) = indicator[at] ? with_dense[0] : with_levels[earlier];
  }
  const int parts = threads_for(3 * kFetch * columns * columns, shares);
  parallel_for(parts, [&](int part) { mirror_lower_triangle(h, part, parts); });
}

void InformationTally::unpack_cells(Derivatives& sums) {
  const Index first = layout_.first_level();
  UnfilledMatrix& cross = sums.cells_by_columns = UnfilledMatrix(layout_.cells, dense_ + levels_);
  for (Index f = 0, before = 0; f < length(by_cell_); before += layout_.cell_levels[f++]) {
    const auto clear = [&](Index from, Index to) {
      std::fill(cross.row(before + from), cross.row(before + to), 0.0);
    };
    by_cell_[f].drain(clear, [&, dense = dense_, levels = levels_](Index k, const double* from) {
      double* to = cross.row(before + k);
      for (Index j = 0; j < first; ++j) to[j] += from[j];
      for (Index j = first; j < dense; ++j) to[j + levels] += from[j];
      add_scaled(to + first, 1, from + width_, levels);
      sums.gradient[before + k] += from[dense];
    });
  }
  sums.by_combination = by_combination_.drain_column();
}

}  // namespace

GradientTables::GradientTables(const Shape& shape, Tables& tables)
    : shape_(shape),
      tables_(tables),
      dense_(tables.reserve(round_up(shape.dense(), 4))),
      by_level_(tables.reserve(shape.levels())),
      by_cell_(tables.reserve(shape.layout.cells)) {}

void GradientTables::add(Tile& tile) {
  tile.kernel.gradient(tile.dense(), tile.residual, tables_[dense_], tile.ahead);
  const Index n = tile.rows;
  const double* residual = tile.residual;
  const auto scatter = [&](const Tile::Levels& f, double* to) {
    const double* multiplier = f.slopes();
    for (Index i = 0; i < n; ++i) to[f.level[i]] += multiplier ? multiplier[i] * residual[i] : residual[i];
  };
  double* by_level = tables_[by_level_];
  for (const Tile::Levels& f : tile.cells) scatter(f, tables_[by_cell_] + f.first);
  for (const Tile::Levels& f : tile.factors) scatter(f, by_level + f.first);
  const std::int32_t* index = tile.sparse_indices;
  const double* value = tile.sparse_values;
  for (Index i = 0; i < n && shape_.layout.sparse; ++i) {
    const double own = residual[i];
    for (Index k = tile.sparse_starts[i], end = tile.sparse_starts[i + 1]; k < end; ++k) {
      tile.fetch_for_entry(k, by_level);
      by_level[index[k]] += own * value[k];
    }
  }
}

Vector GradientTables::unpack() {
  const Layout& layout = shape_.layout;
  Vector gradient(layout.cells + shape_.columns());
  double* out = std::copy_n(tables_[by_cell_], layout.cells, gradient.data());
  out = std::copy_n(tables_[dense_], layout.first_level(), out);
  out = std::copy_n(tables_[by_level_], shape_.levels(), out);
  std::copy_n(tables_[dense_] + layout.first_level(), shape_.derived, out);
  return gradient;
}

std::unique_ptr<Tally<Derivatives>> tally_gradient(const Shape& shape, Weigh weigh) {
  return std::make_unique<GradientTally>(shape, std::move(weigh));
}

std::unique_ptr<Tally<Derivatives>> tally_information(const Shape& shape, Weigh weigh) {
  return std::make_unique<InformationTally>(shape, std::move(weigh));
}

}  // namespace fastlogit
