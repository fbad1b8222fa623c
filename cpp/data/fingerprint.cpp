// A block's fingerprint: the sum of its rows' multiplicative hashes, which does not depend on their order.
#include <numeric>

#include "data/scan.hpp"
#include "kernels/kernels.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

constexpr Index kHashedRows = 120, kHashedColumns = 24;  // which stay in the first-level cache
constexpr std::uint64_t kGoldenRatio = 0x9E3779B97F4A7C15u;

std::uint64_t folded(std::uint64_t bits) { return bits ^ (bits >> 32); }

std::uint64_t multiplier_of(Index column) {
  return (2 * static_cast<std::uint64_t>(column) + 1) * kGoldenRatio;
}

// How many columns, from column j on, lie side by side as those of a C-ordered matrix do. It is at most
// kHashedColumns.
Index columns_side_by_side(const std::vector<Product>& numeric, Index j) {
  const View& first = numeric[j][0];
  Index count = 1;
  for (; j + count < length(numeric) && count < kHashedColumns; ++count) {
    const View& next = numeric[j + count][0];
    const bool is_beside = next.data == first.data + count * item_size(first.type);
    if (!is_beside || next.type != first.type || next.stride != first.stride) break;
  }
  return count;
}

std::uint64_t fingerprint_of_rows(const Block& block, Index first, Index count) {
  const Kernels& kernel = kernels();
  std::uint64_t sum = 0, hashes[kHashedRows] = {};
  constexpr double kNoCentre[kHashedColumns] = {};
  alignas(64) double tile[kHashedColumns][kHashedRows];
  for (Index j = 0; j < length(block.numeric);) {
    const View& view = block.numeric[j][0];
    const bool is_floating = view.type == Type::f64 || view.type == Type::f32;
    const Index width = is_floating ? columns_side_by_side(block.numeric, j) : 1;
    if (width > 1) {
      kernel.load_rows[view.type == Type::f32](view.at(first), view.stride, kNoCentre,
                                               {tile[0], kHashedRows, count, width});
    } else {
      kernel.load_any(static_cast<int>(view.type), view.at(first), view.stride, 0, count, tile[0]);
    }
    for (Index k = 0; k < width; ++k, ++j) kernel.hash_column(tile[k], count, multiplier_of(j), hashes);
  }
  const Sparse& sparse = block.sparse;
  for (Index i = 0; i < count && sparse.columns; ++i) {
    const auto start = [&](Index row) {
      return std::clamp<Index>(value_at(sparse.row_starts, row), 0, sparse.entries);
    };
    for (Index k = start(first + i), end = start(first + i + 1); k < end; ++k) {
      const double value = value_at(sparse.values, k);
      const Index column = length(block.numeric) + static_cast<Index>(value_at(sparse.indices, k));
      kernel.hash_column(&value, 1, multiplier_of(column), hashes + i);
    }
  }
  // Mixing each row's hash before it is added is what ties its values together.
  for (Index i = 0; i < count; ++i)
    if (!block.keep || *block.keep.at(first + i))
      sum += folded(folded(hashes[i] + 1) * kGoldenRatio) * kGoldenRatio;
  return sum;
}

}  // namespace

std::uint64_t fingerprint(const Block& block, int threads) {
  const int shares = threads_for(8.0 * block.rows * (length(block.numeric) + 1), threads);
  std::vector<std::uint64_t> sums(shares);
  parallel_for(shares, [&](int share) {
    const Index last = share_start(block.rows, shares, share + 1);
    for (Index first = share_start(block.rows, shares, share); first < last; first += kHashedRows) {
      poll_interrupt();
      sums[share] += fingerprint_of_rows(block, first, std::min(kHashedRows, last - first));
    }
  });
  return std::accumulate(sums.begin(), sums.end(), std::uint64_t{0});
}

}  // namespace fastlogit
