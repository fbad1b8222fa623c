// Recognises a column of zeros and ones, the usual response, in one reading.
#include "data/scan.hpp"
#include "runtime/ranges.hpp"

namespace fastlogit {

Index mark_ones(const View& values, Index rows, std::uint8_t* is_one, int threads) {
  const auto mark_range = [&](Index first, Index last) {
    Index binary = 0;
    with_type(values.type, [&, out = is_one + first](auto zero) {
      using T = decltype(zero);
      Index count = 0;
      for_each_value<T>(values, first, last - first, [&count, out](Index i, T value) {
        out[i] = value == T{1};
        count += (value == T{1}) + (value == T{0});
      });
      binary = count;
    });
    return binary;
  };
  return reduce_ranges(rows, kFetch, threads, mark_range, [](Index& total, Index next) { total += next; });
}

}  // namespace fastlogit
