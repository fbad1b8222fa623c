// Aligned storage for the kernels.
#pragma once

#include <memory>

#include "runtime/types.hpp"

namespace fastlogit {

// Doubles aligned to a cache line.
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(Index size) : Buffer(unfilled(size)) { std::fill_n(data(), size, 0.0); }
  static Buffer unfilled(Index size);

  double* data() { return data_; }
  const double* data() const { return data_; }

 private:
  std::unique_ptr<double[]> storage_;
  double* data_ = nullptr;
};

// An allocator that leaves new numbers unset, so that threads can share the first touch of a long vector.
template <class T>
struct LeavesUnfilled : std::allocator<T> {
  template <class Other>
  struct rebind {
    using other = LeavesUnfilled<Other>;
  };
  void construct(T*) {}
  void construct(T* place, T value) { *place = value; }
};

using UnfilledVector = std::vector<double, LeavesUnfilled<double>>;
using UnfilledMatrix = MatrixOf<UnfilledVector>;

}  // namespace fastlogit
