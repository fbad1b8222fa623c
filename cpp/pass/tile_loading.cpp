// How a tile reads its rows from a block, whatever their types and strides.
#include "pass/tile.hpp"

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

// Notes where each group starts, and ends the tile with the last group that fits in it.
void Tile::find_groups(const Rows& from) {
  // One row beyond the capacity shows whether a group ends exactly there.
  const Index seen = std::min(capacity + 1, from.last - from.first);
  group_starts_.resize(seen);
  read(from.block->groups, from.first, seen, group_starts_.data());  // the starts overwrite these codes
  Index count = 0, previous = 0;
  for (Index i = 0; i < seen; ++i) {
    const Index code = group_starts_[i];
    if (i == 0 || code != previous) group_starts_[count++] = i;
    previous = code;
  }
  group_starts_.resize(count);
  if (seen <= capacity) group_starts_.push_back(seen);
  rows = group_starts_.back();
  require(rows > 0 || seen == 0, "a group does not fit in a tile");
}

void Tile::load_response(const Rows& from) {
  const Block& block = *from.block;
  rows = std::min(capacity, from.last - from.first);
  if (layout.has_groups) find_groups(from);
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

void Tile::inspect_storage(const Block& block) {
  if (inspected_ == &block) return;
  inspected_ = &block;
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
  if (next.block != inspected_ || inspected_->rows * dense_count < 32768)
    return;  // small blocks are in cache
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
  if (rows < padded_rows)
    for (Index j = 1; j <= length(numeric); ++j) std::fill(column(j) + rows, column(j) + padded_rows, 0.0);
  clear_rows_left_out(1, 1 + length(numeric));
}

void Tile::clear_rows_left_out(Index first_column, Index last_column) {
  for (Index i : left_out_)
    for (Index j = first_column; j < last_column; ++j) column(j)[i] = 0;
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

void Tile::load_cells_and_clusters(const Rows& from) {
  for (Index k = 0; k < length(cells); ++k) load_levels(from.block->cells[k], from.first, cells[k]);
  if (layout.combinations) load_levels(from.block->combination, from.first, combination);
  if (layout.clusters) load_levels(from.block->cluster, from.first, cluster);
}

void Tile::load_predictors(const Rows& from, const Basis& basis) {
  const Block& block = *from.block;
  inspect_storage(block);
  first_row_ = from.first;
  if (constant_overwritten_) std::fill_n(column(0), capacity, 1.0);
  constant_overwritten_ = false;
  load_numeric(from, basis.centre);
  likelihood_->prepare_columns(*this, from);
  for (Index k = 0; k < length(factors); ++k) load_levels(block.factors[k], from.first, factors[k]);
  if (layout.sparse) load_sparse(block.sparse, from.first);
  load_cells_and_clusters(from);
  load_derived(from, basis);
}

void Tile::read_added(Index added, std::int32_t* out) const {
  require(added >= 0 && added < length(inspected_->added), "there is no such added column");
  read(inspected_->added[added], first_row_, rows, out);
}

const double* Tile::load_added(Index added, double centre) {
  require(added >= 0 && added < length(inspected_->added), "there is no such added column");
  const View& view = inspected_->added[added];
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

}  // namespace fastlogit
