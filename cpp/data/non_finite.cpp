// Finds NaN and infinite values, by testing the exponent bits of many values at once.
#include <type_traits>

#include "data/scan.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

template <class T>
void mark_batch(const View& column, Index first, Index count, std::uint8_t* keep, NonFinite& found) {
  // An exponent of all ones carries into the sign bit when 1 is added to it: a test that vectorises.
  using Bits = std::conditional_t<sizeof(T) == 8, std::uint64_t, std::uint32_t>;
  constexpr int kTop = 8 * sizeof(T) - 1;
  constexpr Bits kOne = Bits{1} << (std::numeric_limits<T>::digits - 1);
  constexpr Bits kExponent = (Bits{1} << kTop) - kOne;
  constexpr Index kRun = 32;
  const auto mark = [&](Index from, Index n) {
    for_each_value<T>(column, from, n, [&](Index i, T value) {
      if (std::isfinite(value)) return;
      keep[from + i] = 0;
      ++found.count;
      found.any_infinite |= std::isinf(value);
    });
  };
  Index at = first;
  for (; at + kRun <= first + count; at += kRun) {
    Bits any = 0;
    for_each_value<Bits>(column, at, kRun, [&](Index, Bits bits) { any |= (bits & kExponent) + kOne; });
    if (any >> kTop) mark(at, kRun);
  }
  mark(at, first + count - at);
}

}  // namespace

std::vector<NonFinite> mark_non_finite(const std::vector<View>& columns, Index rows, std::uint8_t* keep,
                                       int threads) {
  const int shares = threads_for(2.0 * rows * length(columns), threads);
  std::vector<std::vector<NonFinite>> found(shares, std::vector<NonFinite>(columns.size()));
  // The columns of a row-major matrix share their cache lines, so they are taken a few rows at a time.
  Index widest = 8;
  for (const View& column : columns) widest = std::max(widest, std::abs(column.stride));
  const Index batch = round_up(131072 / widest + 1, 32);
  parallel_for(shares, [&](int share) {
    const Index last = share_start(rows, shares, share + 1);
    for (Index first = share_start(rows, shares, share); first < last; first += batch) {
      poll_interrupt();
      const Index count = std::min(batch, last - first);
      std::fill_n(keep + first, count, 1);
      for (Index j = 0; j < length(columns); ++j) {
        if (columns[j].type == Type::f64) mark_batch<double>(columns[j], first, count, keep, found[share][j]);
        if (columns[j].type == Type::f32) mark_batch<float>(columns[j], first, count, keep, found[share][j]);
      }
    }
  });
  for (int share = 1; share < shares; ++share)
    for (Index j = 0; j < length(columns); ++j) {
      found[0][j].count += found[share][j].count;
      found[0][j].any_infinite |= found[share][j].any_infinite;
    }
  return found[0];
}

}  // namespace fastlogit
