#include "runtime/buffer.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace fastlogit {

Buffer Buffer::unfilled(Index size) {
  Buffer buffer;
  if (size) buffer.storage_.reset(new double[size + 8]);
#ifdef __linux__
  // As NumPy does. With small pages, touching a large table for the first time costs more than filling it.
  constexpr Index kPage = 4096, kLarge = 4 << 20;
  if (const Index bytes = size * Index{sizeof(double)}; bytes >= kLarge)
    madvise(reinterpret_cast<void*>(round_up(reinterpret_cast<Index>(buffer.data()), kPage)), bytes - kPage,
            MADV_HUGEPAGE);
#endif
  return buffer;
}

}  // namespace fastlogit
