#include "fit/many/column_source.hpp"

#include "pass/tile.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {

ColumnSource::ColumnSource(const Block& rows, const Layout& shape, const Vector& centres)
    : block(rows),
      layout(shape),
      centre(centres),
      padded_rows(round_up(block.rows, kRowMultiple)),
      y(padded_rows),
      prior(padded_rows),
      offset(padded_rows),
      folds(layout.clusters ? padded_rows : 0),
      entries_(layout.columns() - layout.first_level()),
      is_row_major_(is_row_major(block.numeric)) {
  Tile tile(layout, 0, kRowMultiple);
  for (Rows rest{&block, 0, block.rows}; rest.first < rest.last; rest.first += tile.rows) {
    tile.load_response(rest);
    tile.load_cells_and_clusters(rest);
    for (Index k = 0; k < length(block.factors); ++k)
      tile.load_levels(block.factors[k], rest.first, tile.factors[k]);
    if (layout.sparse) tile.load_sparse(block.sparse, rest.first);
    prior_is_binary = tile.prior_is_binary;
    for (Index i = 0; i < tile.rows; ++i) {
      const Index row = rest.first + i;
      if (!(tile.prior[i] > 0)) {
        weightless_rows_.push_back(row);
        continue;
      }
      y[row] = tile.y[i];
      prior[row] = tile.prior[i];
      offset[row] = tile.offset[i];
      if (layout.clusters) folds[row] = tile.cluster.level[i];
      tile.for_each_entry(i, [&](Index at, double value) { entries_[at].push_back({row, value}); });
    }
  }
}

void ColumnSource::copy_dense(Index first_column, Index first_row, Columns out) const {
  const auto column = [&](Index k) { return out.values + k * out.stride; };
  const Index constants = first_column == 0 ? 1 : 0, first = first_column + constants - 1;
  if (constants) std::fill_n(column(0), out.rows, 1.0);
  if (is_row_major_ && out.count > 1) {
    const View& view = block.numeric[first][0];
    kernels().load_rows[view.type == Type::f32](
        view.at(first_row), view.stride, &centre[first],
        {column(constants), out.stride, out.rows, out.count - constants});
  } else {
    for (Index k = constants; k < out.count; ++k)
      copy_numeric(first_column + k - 1, first_row, out.rows, column(k));
  }
  // Such a row may hold anything.
  auto row = std::lower_bound(weightless_rows_.begin(), weightless_rows_.end(), first_row);
  for (; row != weightless_rows_.end() && *row < first_row + out.rows; ++row)
    for (Index k = 0; k < out.count; ++k) column(k)[*row - first_row] = 0;
  for (Index k = 0; k < out.count; ++k)
    std::fill(column(k) + out.rows, column(k) + round_up(out.rows, kRowMultiple), 0.0);
}

void ColumnSource::copy_numeric(Index number, Index first_row, Index rows, double* out) const {
  const Product& parts = block.numeric[number];
  const double shift = centre[number];
  const View& view = parts[0];
  kernels().load_any(static_cast<int>(view.type), view.at(first_row), view.stride,
                     parts.size() == 1 ? shift : 0, rows, out);
  if (parts.size() == 1) return;
  Vector part(rows);
  for (Index k = 1; k < length(parts); ++k) {
    read(parts[k], first_row, rows, part.data());
    for (Index i = 0; i < rows; ++i) out[i] *= part[i];
  }
  for (Index i = 0; i < rows; ++i) out[i] -= shift;
}

// The columns go a patch at a time, which stays in cache, and is long in the direction that memory runs.
void ColumnSource::score_dense(const std::vector<Vector>& residuals, Index first, Index last,
                               std::vector<UnfilledMatrix>& scores) const {
  const Index height = is_row_major_ ? 128 : 1024, width = is_row_major_ ? 240 : 24, stride = height + 8;
  Buffer patch(width * stride), sides(length(scores) * kSides * stride);
  for (UnfilledMatrix& each : scores) std::fill(each.row(first), each.row(last), 0.0);
  for (Index top = 0; top < block.rows; top += height) {
    const Index rows = std::min(height, block.rows - top), padded = round_up(rows, kRowMultiple);
    for (Index k = 0; k < length(residuals); ++k)
      std::copy_n(&residuals[k][top], padded, sides.data() + k * stride);
    for (Index j = first; j < last; j += width) {
      poll_interrupt();
      const Index count = std::min(width, last - j);
      copy_dense(j, top, {patch.data(), stride, rows, count});
      for (Index group = 0; group < length(scores); ++group)
        kernels().dots(patch.data(), count, sides.data() + group * kSides * stride, stride, padded,
                       scores[group].row(j));
    }
  }
}

std::vector<UnfilledMatrix> ColumnSource::score(const std::vector<Vector>& residuals, int threads) const {
  const Index count = length(residuals), dense = layout.first_level(), others = length(entries_);
  std::vector<UnfilledMatrix> scores;
  std::vector<Matrix> by_row;
  for (Index first = 0; first < count; first += kSides) {
    scores.emplace_back(layout.columns(), kSides);
    by_row.emplace_back(others ? block.rows : 0, kSides);
  }
  for (Index k = 0; k < count && others; ++k)
    for (Index i = 0; i < block.rows; ++i) by_row[k / kSides](i, k % kSides) = residuals[k][i];
  const int shares = threads_for(1.0 * count * (dense * block.rows + 10 * others), threads);
  parallel_for(shares, [&](int share) {
    score_dense(residuals, share_start(dense, shares, share), share_start(dense, shares, share + 1), scores);
    for (Index group = 0; group < length(scores); ++group)
      for (Index k = share_start(others, shares, share); k < share_start(others, shares, share + 1); ++k) {
        double sums[kSides] = {};
        for (const auto& [row, value] : entries_[k]) add_scaled(sums, value, by_row[group].row(row), kSides);
        std::copy_n(sums, kSides, scores[group].row(dense + k));
      }
  });
  return scores;
}

}  // namespace fastlogit
