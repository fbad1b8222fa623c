#include "runtime/buffer.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace fastlogit {

void advise_huge_pages([[maybe_unused]] const void* start, [[maybe_unused]] std::size_t bytes) {
#ifdef __linux__
  const auto from = reinterpret_cast<std::uintptr_t>(start);
  const std::uintptr_t first = (from + kHugePage - 1) / kHugePage * kHugePage,
                       last = (from + bytes) / kHugePage * kHugePage;
  if (first < last) madvise(reinterpret_cast<void*>(first), last - first, MADV_HUGEPAGE);
#endif
}

Buffer Buffer::unfilled(Index size) {
  Buffer buffer;
  if (!size) return buffer;
  const Index bytes = size * Index{sizeof(double)}, unit = bytes < Index{kHugePage} ? 64 : Index{kHugePage};
  buffer.storage_.reset(new double[(round_up(bytes, unit) + unit) / sizeof(double)]);
  buffer.data_ = reinterpret_cast<double*>(round_up(reinterpret_cast<Index>(buffer.storage_.get()), unit));
  if (unit > 64) advise_huge_pages(buffer.data_, round_up(bytes, unit));
  return buffer;
}

}  // namespace fastlogit
