#include "pass/source.hpp"

#include "pass/accumulator.hpp"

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

// Multiples of the golden ratio, modulo 1: evenly spread, yet in step with no period in the data.
double jitter(Index k) { return std::fmod(0.6180339887498949 * static_cast<double>(k + 1), 1.0); }

}  // namespace

MemorySource::MemorySource(const Layout& shape, const std::vector<const Block*>& blocks, int threads)
    : MemorySource(shape, whole(shape, blocks), threads) {}

MemorySource::MemorySource(const Layout& shape, std::vector<Rows> ranges, int threads)
    : Source(shape, threads), ranges_(std::move(ranges)) {
  for (const Rows& rows : ranges_) rows_ += rows.last - rows.first;
}

Answers MemorySource::run(const Pass& pass) {
  Accumulator accumulator(layout, pass, threads);
  accumulator.add(ranges_);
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
    const Index first = range->first + start - passed;
    picked.push_back({range->block, first, std::min(first + run, range->last)});
  }
  return std::make_unique<MemorySource>(layout, std::move(picked), threads);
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
  Vector result(layout.numeric), values;
  for (Index j = 0; j < layout.numeric && !layout.has_strata; ++j) {  // strata centre themselves
    values.clear();
    for (const auto& [block, row] : rows) {
      double value = 1;
      for (const View& view : block->numeric[j]) value *= value_at(view, row);
      if (std::isfinite(value)) values.push_back(value);
    }
    std::sort(values.begin(), values.end());
    if (!values.empty()) result[j] = values[values.size() / 2];
  }
  return result;
}

Vector MemorySource::own_shares() const {
  const auto rows = probes();
  const auto share_of = [&](const auto& product_in) {
    double share = 1;
    for (Index part = 0; !rows.empty() && part < length(product_in(*rows[0].first)); ++part) {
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
  for (Index j = 0; j < layout.numeric && !rows.empty() && !layout.has_strata; ++j)
    if (rows[0].first->numeric[j].size() > 1)
      result[1 + j] = share_of([j](const Block& block) -> const Product& { return block.numeric[j]; });
  for (Index k = 0, first = layout.first_level(); k < length(layout.levels); first += layout.levels[k++])
    std::fill_n(result.begin() + first, layout.levels[k],
                share_of([k](const Block& block) -> const Product& { return block.factors[k].multiplier; }));
  return result;
}

}  // namespace fastlogit
