// The inner loop of a block's fingerprint. Only kernels.cpp includes this.
#pragma once

#include "kernels/simd.hpp"

namespace fastlogit {
namespace {

void hash_column(const double* values, Index rows, std::uint64_t multiplier,
                 std::uint64_t* __restrict hashes) {
  for (Index i = 0; i < rows; ++i) {
    const auto bits = load<std::uint64_t>(values + i);
    hashes[i] += (bits ^ (bits >> 32)) * multiplier;
  }
}

}  // namespace
}  // namespace fastlogit
