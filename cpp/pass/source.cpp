#include "pass/source.hpp"

#include "pass/accumulator.hpp"
#include "runtime/ranges.hpp"

namespace fastlogit {
namespace {

std::vector<Rows> whole(const Layout& layout, const std::vector<const Block*>& blocks) {
  std::vector<Rows> ranges;
  for (const Block* block : blocks) {
    require(block->layout() == layout, "the blocks' columns differ");
    if (block->rows) ranges.push_back({block, 0, block->rows});
  }
  return ranges;
}

bool counts(const Block& block, Index row) {
  for (const View& view : {block.keep, block.weights, block.trials})
    if (view && !(value_at(view, row) > 0)) return false;
  return true;
}

// The rows on which x'direction is not 0. It stops early once it has more than `most`.
std::vector<Rows> rows_moved_by(const Vector& direction, const Layout& layout, const Basis& basis,
                                const std::vector<Rows>& ranges, Index most) {
  std::vector<Rows> found;
  Index capacity = layout.numeric > 128 ? 32 : 128;
  for (const Rows& rows : ranges) capacity = tile_capacity(*rows.block, capacity);
  Tile tile(layout, 0, capacity);
  for (Rows rows : ranges)
    while (rows.first < rows.last && length(found) <= most) {
      poll_interrupt();
      const Index first = rows.first;
      tile.load_response(rows);
      tile.load_predictors(rows, basis);
      if ((rows.first += tile.rows) < rows.last) tile.look_ahead(rows);
      tile.predict(direction, /*with_offset=*/false);
      for (Index i = 0; i < tile.rows; ++i)
        if (tile.eta[i] != 0 && tile.prior[i] > 0) found.push_back({rows.block, first + i, first + i + 1});
    }
  return found;
}

}  // namespace

MemorySource::MemorySource(const Layout& shape, const std::vector<const Block*>& blocks, int threads)
    : MemorySource(shape, whole(shape, blocks), threads) {}

MemorySource::MemorySource(const Layout& shape, std::vector<Rows> ranges, int threads)
    : Source(shape, threads), ranges_(std::move(ranges)), rows_(count_rows(ranges_)) {}

Answers MemorySource::run(const Pass& pass) {
  Accumulator accumulator(layout, pass, threads);
  accumulator.add(ranges_, /*are_the_last=*/true);
  return accumulator.finish();
}

// Short runs of rows, one from each stretch of the data. Nothing is copied.
std::unique_ptr<Source> MemorySource::sample(Index wanted) const {
  if (wanted >= rows_) return std::make_unique<MemorySource>(*this);
  const Index run = wanted >= 32768 || layout.numeric > 200 ? 128 : 32;
  const Index runs = std::max(wanted / run, Index{1}), stretch = rows_ / runs;
  std::vector<Rows> picked;
  auto range = ranges_.begin();
  for (Index k = 0, passed = 0; k < runs; ++k) {
    const Index start = k * stretch + static_cast<Index>(jitter(k) * std::max(stretch - run, Index{0}));
    for (; start >= passed + range->last - range->first; ++range) passed += range->last - range->first;
    Index first = range->first + start - passed;
    const Index last = std::min(first + run, range->last);
    if (const auto rare = rare_rows_.find(range->block); rare != rare_rows_.end())
      for (auto row = std::lower_bound(rare->second.begin(), rare->second.end(), first);
           row != rare->second.end() && *row < last; first = *row++ + 1)
        if (first < *row) picked.push_back({range->block, first, *row});
    if (first < last) picked.push_back({range->block, first, last});
  }
  // Each other row stands for many, but a rare one only for itself.
  const double share = static_cast<double>(runs * run) / rows_;
  for (const auto& copy : rare_copies_) picked.push_back({&copy->block, 0, copy->block.rows, share});
  return std::make_unique<MemorySource>(layout, std::move(picked), threads);
}

std::unique_ptr<Source> MemorySource::with_rows_of(const Indices& columns, const Vector& centre,
                                                   Index most) const {
  Vector direction(layout.size());
  for (Index j : columns) direction[layout.cells + j] = 1 + jitter(j);  // so that no two cancel
  const int shares = threads_for(8.0 * rows_ * layout.first_level(), threads);
  std::vector<std::vector<Rows>> found(shares);
  parallel_for(shares, [&](int share) {
    found[share] = rows_moved_by(direction, layout, {centre, {}}, share_of(ranges_, shares, share), most);
  });
  auto result = std::make_unique<MemorySource>(layout, ranges_, threads);
  for (const auto& rows : found) {
    if ((most -= length(rows)) < 0) return nullptr;
    for (const Rows& row : rows) result->rare_rows_[row.block].push_back(row.first);
  }
  for (const Rows& rows : ranges_)  // in their order, which the blocks' addresses do not keep
    if (const auto rare = result->rare_rows_.find(rows.block); rare != result->rare_rows_.end())
      result->rare_copies_.push_back(std::make_shared<OwnedBlock>(gathered(*rows.block, rare->second)));
  return result;
}

std::unique_ptr<Source> MemorySource::variant(Variant chosen, int own_threads) const {
  std::vector<std::shared_ptr<const OwnedBlock>> owned;
  std::vector<Rows> ranges = ranges_;
  for (Rows& rows : ranges)
    rows.block = &owned.emplace_back(std::make_shared<OwnedBlock>(with_variant(*rows.block, chosen)))->block;
  Layout shape = layout;
  shape.numeric += !chosen.is_response;
  auto result = std::make_unique<MemorySource>(shape, std::move(ranges), own_threads);
  result->owned_ = std::move(owned);
  return result;
}

double MemorySource::sparse_entries_per_row() const {
  double entries = 0;
  for (const Rows& rows : ranges_)
    if (const View& starts = rows.block->sparse.row_starts)
      entries += value_at(starts, rows.last) - value_at(starts, rows.first);
  return entries / std::max(rows_, Index{1});
}

// A few rows that count, spread over the data.
std::vector<std::pair<const Block*, Index>> MemorySource::probes() const {
  constexpr Index kProbes = 15;
  std::vector<std::pair<const Block*, Index>> probes;
  Index passed = 0, next = 0;
  for (const Rows& rows : ranges_) {
    for (Index i = std::max(next - passed, Index{0}); i < rows.last - rows.first; ++i) {
      if (!counts(*rows.block, rows.first + i)) continue;
      probes.emplace_back(rows.block, rows.first + i);
      i += rows_ / kProbes;
      next = passed + i + 1;
    }
    passed += rows.last - rows.first;
  }
  return probes;
}

// The median of a few rows. Unlike a mean it ignores outliers, and it turns a constant into exact zeros.
Vector MemorySource::centres() const {
  const auto rows = probes();
  Vector result(layout.numeric);
  if (!likelihood_for(layout)->keeps_columns()) return result;  // it centres them in its own way
  for_each_range(layout.numeric, 30 * kFetch * length(rows), threads, [&](Index first, Index last) {
    Vector values;
    values.reserve(rows.size());
    for (Index j = first; j < last; ++j) {
      values.clear();
      for (const auto& [block, row] : rows) {
        double value = 1;
        for (const View& view : block->numeric[j]) value *= value_at(view, row);
        if (std::isfinite(value)) values.push_back(value);
      }
      std::nth_element(values.begin(), values.begin() + values.size() / 2, values.end());
      if (!values.empty()) result[j] = values[values.size() / 2];
    }
  });
  return result;
}

Vector MemorySource::fractions_left_by_centring() const {
  const auto rows = probes();
  const auto share_of = [&](const auto& product_in) {
    double share = 1;
    for (Index part = 0; part < length(product_in(*rows[0].first)); ++part) {
      double low = kInfinity, high = -kInfinity;
      for (const auto& [block, row] : rows) {
        const double value = value_at(product_in(*block)[part], row);
        low = std::min(low, value);
        high = std::max(high, value);
      }
      if (high > low) share *= std::min((high - low) / std::max(high, -low), 1.0);
    }
    return share;
  };
  Vector result(layout.columns(), 1.0);
  if (rows.empty() || !likelihood_for(layout)->keeps_columns()) return result;
  for (Index j = 0; j < layout.numeric; ++j)
    if (rows[0].first->numeric[j].size() > 1)
      result[1 + j] = share_of([j](const Block& block) -> const Product& { return block.numeric[j]; });
  for (Index k = 0, first = layout.first_level(); k < length(layout.levels); first += layout.levels[k++])
    std::fill_n(result.begin() + first, layout.levels[k],
                share_of([k](const Block& block) -> const Product& { return block.factors[k].multiplier; }));
  return result;
}

}  // namespace fastlogit
