// Recognises a column of zeros and ones, the usual response, in one reading.
#include "data/scan.hpp"
#include "runtime/ranges.hpp"

namespace fastlogit {

Index mark_ones(const View& values, Index rows, std::uint8_t* is_one, int threads) {
  const auto mark_range = [&](Index first, Index last) {
    // Loops over floats vectorise on every processor. A value that is neither 0 nor 1 is given the code 2.
    constexpr Index kRun = 256;
    double run[kRun];
    float codes[kRun];
    Index binary = 0;
    for (; first < last; first += kRun) {
      const Index count = std::min(kRun, last - first);
      read(values, first, count, run);
      for (Index i = 0; i < count; ++i)
        codes[i] = static_cast<float>((run[i] == 0) | (run[i] == 1) ? run[i] : 2.0);
      int others = 0;
      for (Index i = 0; i < count; ++i) others += codes[i] == 2;
      std::uint8_t* out = is_one + first;
      for (Index i = 0; i < count; ++i) out[i] = codes[i] == 1;
      binary += count - others;
    }
    return binary;
  };
  return reduce_ranges(rows, kFetch, threads, mark_range, [](Index& total, Index next) { total += next; });
}

}  // namespace fastlogit
