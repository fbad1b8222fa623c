#include "pass/tile.hpp"

#include "runtime/twofold.hpp"

namespace fastlogit {
namespace {

bool is_floating(const View& view) { return view.type == Type::f64 || view.type == Type::f32; }

// The values from `first` on, if they need no converting.
template <class T>
const T* in_place(const View& view, Type type, Index first) {
  const bool is_aligned = reinterpret_cast<std::uintptr_t>(view.data) % alignof(T) == 0;
  return view.type == type && view.stride == sizeof(T) && is_aligned
             ? reinterpret_cast<const T*>(view.at(first))
             : nullptr;
}

}  // namespace

bool is_row_major(const std::vector<Product>& columns) {
  return lie_side_by_side(columns) && is_floating(columns[0][0]);
}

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
      dense_(round_up(dense_count, 4) * stride),
      dense_coefficients_(dense_count) {
  for (Index k = 0, first = 0; k < length(factors); first += layout.levels[k++]) factors[k].first = first;
  for (Index k = 0, first = 0; k < length(cells); first += layout.cell_levels[k++]) cells[k].first = first;
}

void Tile::load_response(const Rows& from) {
  const Block& block = *from.block;
  rows = std::min(capacity, from.last - from.first);
  if (layout.has_strata) find_strata(from);
  const Index n = rows;
  padded_rows = round_up(n, kRowMultiple);
  const auto load = [&](const View& view, double otherwise, double* out) {
    if (!view) {
      std::fill_n(out, n, otherwise);
    } else if (is_floating(view) && view.stride == item_size(view.type)) {
      kernel.load_column[view.type == Type::f32](view.at(from.first), 0, n, out);
    } else {
      read(view, from.first, n, out);
    }
    std::fill(out + n, out + padded_rows, 0.0);
  };
  load(block.y, 0, y);
  load(block.weights, 1, prior);
  if (block.offset) load(block.offset, 0, offset);
  if (block.event) {
    const double event = *block.event;
    for (Index i = 0; i < n; ++i) y[i] = y[i] == event ? 1.0 : 0.0;
  }
  if (block.trials) {
    load(block.trials, 1, trials);
    for (Index i = 0; i < n; ++i) {
      prior[i] *= trials[i];
      if (y[i] != 0) y[i] /= trials[i];
    }
  }
  has_trials = static_cast<bool>(block.trials);
  for (Index i = 0; i < n && from.weight != 1; ++i) prior[i] *= from.weight;
  prior_is_binary = !block.weights && !block.trials && from.weight == 1;
  left_out_.clear();
  if (!block.keep) return;
  const char *start = block.keep.at(from.first), *end = start + n;
  for (const char* at = start; (at = static_cast<const char*>(std::memchr(at, 0, end - at))); ++at) {
    const Index i = at - start;
    left_out_.push_back(i);
    y[i] = prior[i] = trials[i] = offset[i] = 0;
  }
}

void Tile::study(const Block& block) {
  if (studied_ == &block) return;
  studied_ = &block;
  row_major_ = is_row_major(block.numeric);
  streams_.clear();
  for (const View& view : {block.y, block.keep, block.weights, block.trials, block.offset})
    if (view && view.stride > 0 && view.stride <= kCacheLine) streams_.push_back(view);
  for (const auto* factors : {&block.factors, &block.cells})
    for (const Factor& factor : *factors)
      for (const Codes& part : factor.parts)
        if (part.codes.stride == item_size(part.codes.type)) streams_.push_back(part.codes);
  if (row_major_) {
    const View& matrix = block.numeric[0][0];
    if (matrix.stride > 0 && matrix.stride <= 16 * length(block.numeric)) streams_.push_back(matrix);
    return;
  }
  for (const Product& product : block.numeric)
    for (const View& view : product)
      if (view.stride == item_size(view.type)) streams_.push_back(view);
}

void Tile::look_ahead(const Rows& next) {
  ahead = {};
  if (next.block != studied_ || studied_->rows * dense_count < 32768) return;  // small blocks are in cache
  const Index count = std::min(capacity, next.last - next.first);
  spans_.resize(streams_.size());
  for (Index k = 0; k < length(streams_); ++k) {
    const auto from = reinterpret_cast<std::uintptr_t>(streams_[k].at(next.first));
    spans_[k] = {from, from + count * streams_[k].stride};
  }
  ahead = {{}, spans_.data(), spans_.data() + spans_.size()};
}

void Tile::load_product(const Product& product, Index first, double* out) {
  read(product[0], first, rows, out);
  for (Index k = 1; k < length(product); ++k) {
    read(product[k], first, rows, spare);
    for (Index i = 0; i < rows; ++i) out[i] *= spare[i];
  }
}

void Tile::load_numeric(const Rows& from, const Vector& centre) {
  const auto& numeric = from.block->numeric;
  if (row_major_) {
    const View& matrix = numeric[0][0];
    kernel.load_rows[matrix.type == Type::f32](matrix.at(from.first), matrix.stride, centre.data(),
                                               {column(1), stride, rows, length(numeric)});
  }
  for (Index j = 0; j < length(numeric) && !row_major_; ++j) {
    const View& view = numeric[j][0];
    double* out = column(1 + j);
    if (numeric[j].size() == 1 && is_floating(view) && view.stride == item_size(view.type)) {
      kernel.load_column[view.type == Type::f32](view.at(from.first), centre[j], rows, out);
    } else {
      load_product(numeric[j], from.first, out);
      const double shift = centre[j];
      for (Index i = 0, n = rows; i < n; ++i) out[i] -= shift;
    }
  }
  if (layout.has_strata) load_as_dense(from);
  for (Index j = 1; j <= layout.numeric && rows < padded_rows; ++j)
    std::fill(column(j) + rows, column(j) + padded_rows, 0.0);
  for (Index i : left_out_)
    for (Index j = 1; j <= layout.numeric; ++j) column(j)[i] = 0;
}

// Codes out of range belong to rows that are left out. They are clamped, never trusted.
void Tile::load_levels(const Factor& factor, Index first, Levels& out) {
  out.level.resize(capacity);
  std::uint32_t* level = reinterpret_cast<std::uint32_t*>(out.level.data());
  const Index n = rows;
  const auto top = static_cast<std::uint32_t>(factor.levels - 1);
  if (factor.parts.empty()) std::fill_n(level, n, 0);
  for (const Codes& part : factor.parts) {
    const std::int32_t* lookup = part.lookup.empty() ? nullptr : part.lookup.data();
    const auto last = static_cast<std::uint32_t>(part.lookup.size() - 1);
    const auto each_code = [&](auto&& use) {
      with_type(part.codes.type, [&](auto zero) {
        if constexpr (std::is_integral_v<decltype(zero)>)
          for_each_value<decltype(zero)>(
              part.codes, first, n, [&](Index i, auto code) { use(i, static_cast<std::uint32_t>(code)); });
      });
    };
    if (factor.parts.size() > 1) {
      if (&part == factor.parts.data()) std::fill_n(level, n, 0);
      each_code([=](Index i, std::uint32_t code) {
        level[i] = std::min(level[i] + (lookup ? lookup[std::min(code, last)] : code), top);
      });
    } else if (lookup) {
      each_code([=](Index i, std::uint32_t code) { level[i] = lookup[std::min(code, last)]; });
    } else {
      each_code([=](Index i, std::uint32_t code) { level[i] = std::min(code, top); });
    }
  }
  if (factor.multiplier.empty()) return;
  out.multiplier.resize(capacity);
  load_product(factor.multiplier, first, out.multiplier.data());
  for (Index i : left_out_) out.multiplier[i] = 0;
}

void Tile::load_sparse(const Sparse& sparse, Index first) {
  sparse_starts.resize(rows + 1);
  read(sparse.row_starts, first, rows + 1, sparse_starts.data());
  const Index start = sparse_starts[0], end = sparse_starts[rows];
  for (Index& at : sparse_starts) at -= start;
  const auto shift = static_cast<std::int32_t>(level_count - layout.sparse);
  sparse_indices = in_place<std::int32_t>(sparse.indices, Type::i32, start);
  if (!sparse_indices || shift || end + kEntriesAhead > sparse.entries) {
    converted_indices_.resize(end - start + kEntriesAhead);
    read(sparse.indices, start, end - start, converted_indices_.data());
    for (Index k = 0; k < end - start && shift; ++k) converted_indices_[k] += shift;
    sparse_indices = converted_indices_.data();
  }
  if ((sparse_values = in_place<double>(sparse.values, Type::f64, start))) return;
  converted_values_.resize(end - start);
  if (sparse.values.stride == 0 && end > start) {
    std::fill(converted_values_.begin(), converted_values_.end(), value_at(sparse.values, 0));
  } else {
    read(sparse.values, start, end - start, converted_values_.data());
  }
  sparse_values = converted_values_.data();
}

void Tile::load_groups(const Rows& from) {
  for (Index k = 0; k < length(cells); ++k) load_levels(from.block->cells[k], from.first, cells[k]);
  if (layout.combinations) load_levels(from.block->combination, from.first, combination);
  if (layout.clusters) load_levels(from.block->cluster, from.first, cluster);
}

void Tile::load_predictors(const Rows& from, const Basis& basis) {
  const Block& block = *from.block;
  study(block), first_row_ = from.first;
  if (constant_overwritten_) std::fill_n(column(0), capacity, 1.0);
  constant_overwritten_ = false;
  load_numeric(from, basis.centre);
  if (layout.has_strata) centre_within_strata(layout.first_level());
  for (Index k = 0; k < length(factors); ++k) load_levels(block.factors[k], from.first, factors[k]);
  if (layout.sparse) load_sparse(block.sparse, from.first);
  load_groups(from);
  for (Index k = 0; k < length(basis.derived); ++k) {
    double* out = column(layout.first_level() + k);
    std::fill_n(out, padded_rows, 0.0);
    add_linear(basis.derived[k], out);
    if (!layout.has_strata && cancels_a_product(block, basis.centre, basis.derived[k], out))
      combine_exactly(from, basis.centre, basis.derived[k], out);
  }
}

// Whether a derived column is so much smaller than a product in it that rounding the product would show.
bool Tile::cancels_a_product(const Block& block, const Vector& centre, const Vector& shares,
                             const double* sum) {
  constexpr double kMostCancelled = 1e6;  // which leaves ten digits
  const double* b = shares.data() + layout.cells;
  double product = 0, result = 0;
  for (Index j = 0; j < layout.numeric; ++j)
    for (Index i = 0; i < rows && block.numeric[j].size() > 1; i += 8)
      product = std::max(product, std::abs(b[1 + j] * (column(1 + j)[i] + centre[j])));
  for (const Levels& f : factors)
    for (Index i = 0; i < rows && f.slopes(); ++i)
      product = std::max(product, std::abs(b[layout.first_level() + f.first + f.level[i]] * f.multiplier[i]));
  for (Index i = 0; i < rows && product > 0; ++i)
    result = std::max(result, prior[i] > 0 ? std::abs(sum[i]) : 0);
  return product > kMostCancelled * result;
}

// The same combination of the raw values, in twice the precision.
void Tile::combine_exactly(const Rows& from, const Vector& centre, const Vector& shares, double* out) {
  const Block& block = *from.block;
  const double* b = shares.data() + layout.cells;
  for (Index i = 0; i < rows; ++i) {
    if (std::binary_search(left_out_.begin(), left_out_.end(), i)) continue;
    const auto product_of = [&](const Product& parts) {
      Twofold product{1};
      for (const View& part : parts) product = product * value_at(part, from.first + i);
      return product;
    };
    Twofold sum{b[0]};
    for (const Levels& f : cells) sum = sum + Twofold{shares[f.first + f.level[i]]};
    for (Index j = 0; j < layout.numeric; ++j)
      if (b[1 + j] != 0) sum = sum + (product_of(block.numeric[j]) + Twofold{-centre[j]}) * b[1 + j];
    for (Index k = 0; k < length(factors); ++k)
      sum = sum + product_of(block.factors[k].multiplier) *
                      b[layout.first_level() + factors[k].first + factors[k].level[i]];
    for (Index k = layout.sparse ? sparse_starts[i] : 0; layout.sparse && k < sparse_starts[i + 1]; ++k)
      sum = sum + Twofold{sparse_values[k]} * b[layout.first_level() + sparse_indices[k]];
    out[i] = sum.high + sum.low;
  }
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

const double* Tile::load_added(Index added, double centre) {
  require(added >= 0 && added < length(studied_->added), "there is no such added column");
  const View& view = studied_->added[added];
  double* out = column(dense_count - 1);
  kernel.load_any(static_cast<int>(view.type), view.at(first_row_), view.stride, centre, rows, out);
  for (Index at = 0; view.stride == item_size(view.type) && at < rows * view.stride; at += kCacheLine)
    __builtin_prefetch(view.at(first_row_ + rows) + at);  // there are too many such streams for the processor
  std::fill(out + rows, out + padded_rows, 0.0);
  gaps.clear();
  if (!is_floating(view) || std::isfinite(dot(out, prior, rows))) return out;
  for (Index i = 0; i < rows; ++i) {
    if (std::isnan(out[i]) && prior[i] > 0) gaps.push_back(i);
    if (std::isnan(out[i]) || !(prior[i] > 0)) out[i] = 0;
  }
  return out;
}

void Tile::add_to_offset(const Vector& coefficients) {
  if (!layout.has_offset) std::fill_n(offset, padded_rows, 0.0);
  add_linear(coefficients, offset);
  has_offset = true;
}

void Tile::predict(const Vector& coefficients, bool with_offset) {
  (with_offset && has_offset) ? std::copy_n(offset, padded_rows, eta) : std::fill_n(eta, padded_rows, 0.0);
  add_linear(coefficients, eta);
}

double Tile::weigh_rows(bool keep_means) {
  constexpr Index kMostRows = 512;  // beyond which a product in the kernel could overflow
  double loss = 0;
  for (Index i = 0; i < padded_rows; i += kMostRows)
    loss += kernel.logistic({eta + i, y + i, prior + i, prior_is_binary, residual + i, weight + i,
                             keep_means ? mu + i : nullptr, one_minus_mu + i},
                            std::min(kMostRows, padded_rows - i), ahead);
  return 2 * loss;
}

void Tile::copy_row(Index i, double* out) {
  std::fill_n(out + layout.first_level(), level_count, 0.0);
  for (Index j = 0; j < dense_count; ++j) out[column_of_dense(j)] = column(j)[i];
  for_each_entry(i, [&](Index at, double value) { out[layout.first_level() + at] = value; });
}

const double* Tile::signed_margins(const Vector& direction) {
  predict(direction, /*with_offset=*/false);
  if (layout.has_strata) return margins_within_strata(), spare;
  for (Index i = 0; i < rows; ++i) spare[i] = y[i] == 1 ? eta[i] : y[i] == 0 ? -eta[i] : 0;
  return spare;
}

void Tile::exclude(const std::vector<HalfSpace>& sides) {
  for (const HalfSpace& side : sides) {
    const double* margin = signed_margins(side.direction);
    for (Index i = 0; i < rows; ++i) prior[i] = margin[i] > side.threshold ? 0 : prior[i];
  }
  if (layout.has_strata && !sides.empty()) centre_within_strata(dense_count);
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
