// A block's fingerprint: the sum of its rows' multiplicative hashes, which does not depend on their order.
#include <numeric>

#include "data/scan.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

constexpr Index kHashedRows = 256;
constexpr std::uint64_t kGoldenRatio = 0x9E3779B97F4A7C15u;

std::uint64_t folded(std::uint64_t bits) { return bits ^ (bits >> 32); }

// What a value in a column adds to its row's hash.
std::uint64_t term(double value, Index column) {
  std::uint64_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  return folded(bits) * ((2 * static_cast<std::uint64_t>(column) + 1) * kGoldenRatio);
}

// How many columns, from column j on, lie side by side as those of a C-ordered matrix do.
Index columns_side_by_side(const std::vector<Product>& numeric, Index j) {
  const View& first = numeric[j][0];
  Index count = 1;
  for (; j + count < length(numeric); ++count) {
    const View& next = numeric[j + count][0];
    const bool is_beside = next.data == first.data + count * item_size(first.type);
    if (!is_beside || next.type != first.type || next.stride != first.stride) break;
  }
  return count;
}

// Adds the terms of `width` columns that lie side by side, reading them in the order of memory.
template <class T>
void hash_columns(const View& view, Index j, Index width, Index first, Index count, std::uint64_t* hashes) {
  if (width == 1) {
    for_each_value<T>(view, first, count, [&](Index i, T value) { hashes[i] += term(value, j); });
    return;
  }
  for (Index i = 0; i < count; ++i) {
    const View row{view.at(first + i), sizeof(T), view.type};
    std::uint64_t hash = 0;
    for_each_value<T>(row, 0, width, [&](Index k, T value) { hash += term(value, j + k); });
    hashes[i] += hash;
  }
}

std::uint64_t fingerprint_of_rows(const Block& block, Index first, Index count) {
  std::uint64_t sum = 0, hashes[kHashedRows] = {};
  for (Index j = 0; j < length(block.numeric);) {
    const View& view = block.numeric[j][0];
    const Index width = columns_side_by_side(block.numeric, j);
    with_type(view.type,
              [&](auto zero) { hash_columns<decltype(zero)>(view, j, width, first, count, hashes); });
    j += width;
  }
  const Sparse& sparse = block.sparse;
  for (Index i = 0; i < count && sparse.columns; ++i) {
    const auto start = [&](Index row) {
      return std::clamp<Index>(value_at(sparse.row_starts, row), 0, sparse.entries);
    };
    for (Index k = start(first + i), end = start(first + i + 1); k < end; ++k)
      hashes[i] += term(value_at(sparse.values, k),
                        length(block.numeric) + static_cast<Index>(value_at(sparse.indices, k)));
  }
  // Mixing each row's hash before it is added is what ties its values together.
  for (Index i = 0; i < count; ++i)
    if (!block.keep || *block.keep.at(first + i))
      sum += folded(folded(hashes[i] + 1) * kGoldenRatio) * kGoldenRatio;
  return sum;
}

}  // namespace

std::uint64_t fingerprint(const Block& block, int threads) {
  const int shares = threads_for(4.0 * block.rows * (length(block.numeric) + 1), threads);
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
