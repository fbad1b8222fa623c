// A tile's buffers, and its products with vectors and matrices. tile_loading.cpp fills it.
#include "pass/tile.hpp"

namespace fastlogit {

Tile::Tile(const Layout& shape, Index derived_columns, Index row_capacity)
    : layout(shape),
      kernel(kernels()),
      capacity(row_capacity),
      stride(capacity + 8),  // a power of two would put every column in the same cache sets
      dense_count(layout.first_level() + derived_columns),
      level_count(layout.factor_levels() + layout.sparse),
      vectors_(10 * stride),
      y(vector(0)),
      prior(vector(1)),
      trials(vector(2)),
      offset(vector(3)),
      eta(vector(4)),
      residual(vector(5)),
      weight(vector(6)),
      mu(vector(7)),
      one_minus_mu(vector(8)),
      spare(vector(9)),
      factors(layout.levels.size()),
      cells(layout.cell_levels.size()),
      likelihood_(likelihood_for(layout)),
      dense_(Buffer::unfilled(round_up(dense_count, 4) * stride)),
      dense_coefficients_(dense_count) {
  // Loading fills the numeric columns, so a wide tile whose predictors are never loaded is never touched.
  std::fill(column(layout.first_level()), column(round_up(dense_count, 4)), 0.0);
  for (Index k = 0, first = 0; k < length(factors); first += layout.levels[k++]) factors[k].first = first;
  for (Index k = 0, first = 0; k < length(cells); first += layout.cell_levels[k++]) cells[k].first = first;
}

double* Tile::gram_scratch() {
  constant_overwritten_ |= is_last_use;
  if (is_last_use) return dense_.data();
  if (!has_scratch_) scratch_ = Buffer(round_up(dense_count, 4) * stride);
  has_scratch_ = true;
  return scratch_.data();
}

void Tile::add_linear(const Vector& coefficients, double* out, bool with_sparse) {
  const double* b = coefficients.data() + layout.cells;
  Columns x = dense();
  x.count = length(coefficients) - layout.cells - level_count;
  if (x.count > layout.first_level() && level_count) {
    for (Index j = 0; j < x.count; ++j) dense_coefficients_[j] = b[column_of_dense(j)];
    kernel.linear(x, dense_coefficients_.data(), out, ahead);
  } else {
    kernel.linear(x, b, out, ahead);
  }
  const Index n = rows;
  const auto gather = [&](const Levels& f, const double* by_level) {
    const std::int32_t* level = f.level.data();
    if (const double* multiplier = f.slopes()) {
      for (Index i = 0; i < n; ++i) out[i] += by_level[level[i]] * multiplier[i];
    } else {
      for (Index i = 0; i < n; ++i) out[i] += by_level[level[i]];
    }
  };
  b += layout.first_level();
  for (const Levels& f : cells) gather(f, coefficients.data() + f.first);
  for (const Levels& f : factors) gather(f, b + f.first);
  if (layout.sparse && with_sparse) gather_sparse(b, [out](Index i, double sum) { out[i] += sum; });
}

void Tile::add_to_offset(const Vector& coefficients) {
  if (!layout.has_offset) std::fill_n(offset, padded_rows, 0.0);
  add_linear(coefficients, offset);
  has_offset = true;
}

void Tile::predict(const Vector& coefficients, bool with_offset) {
  if (with_offset && has_offset) {
    std::copy_n(offset, padded_rows, eta);
  } else {
    std::fill_n(eta, padded_rows, 0.0);
  }
  add_linear(coefficients, eta);
}

void Tile::copy_row(Index i, double* out) {
  std::fill_n(out + layout.first_level(), level_count, 0.0);
  for (Index j = 0; j < dense_count; ++j) out[column_of_dense(j)] = column(j)[i];
  for_each_entry(i, [&](Index at, double value) { out[layout.first_level() + at] = value; });
}

const double* Tile::signed_margins(const Vector& direction) {
  predict(direction, /*with_offset=*/false);
  likelihood_->find_margins(*this, spare);
  return spare;
}

void Tile::exclude(const std::vector<HalfSpace>& sides) {
  for (const HalfSpace& side : sides) {
    const double* margin = signed_margins(side.direction);
    for (Index i = 0; i < rows; ++i) prior[i] = margin[i] > side.threshold ? 0 : prior[i];
  }
  if (!sides.empty()) likelihood_->after_excluding_rows(*this);
}

void Tile::quadratic_form(const Covariance& covariance, double* out) {
  const Matrix& v = covariance.columns;
  std::fill_n(out, padded_rows, 0.0);
  for (Index j = 0; j < dense_count; ++j) {
    const double* row = v.row(column_of_dense(j));
    for (Index k = 0; k <= j; ++k) dense_coefficients_[k] = row[column_of_dense(k)] * (k < j ? 2 : 1);
    std::fill_n(spare, padded_rows, 0.0);
    kernel.linear({column(0), stride, padded_rows, j + 1}, dense_coefficients_.data(), spare, ahead);
    for (Index i = 0; i < rows; ++i) out[i] += spare[i] * column(j)[i];
  }
  const Index first = layout.first_level();
  for (Index i = 0; i < rows && (level_count || layout.cells); ++i) {
    // With every other entry of the row: the dense ones count twice, as only the others take a turn here.
    const auto against = [&](const double* row, double level_factor) {
      double sum = 0;
      for (Index j = 0; j < dense_count; ++j) sum += 2 * row[column_of_dense(j)] * column(j)[i];
      for_each_entry(i, [&](Index at, double value) { sum += level_factor * row[first + at] * value; });
      return sum;
    };
    for_each_entry(i, [&](Index at, double value) { out[i] += value * against(v.row(first + at), 1); });
    if (!layout.cells) continue;
    const Index cell = cells[0].level[i];
    out[i] += covariance.cell_variances[cell] + against(covariance.cells_by_columns.row(cell), 2);
  }
}

}  // namespace fastlogit
