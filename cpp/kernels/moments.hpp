// The conditional likelihood's information: a step of the forward recursion, and sums of outer products.
// Only kernels.cpp includes this.
#pragma once

#include "kernels/simd.hpp"

namespace fastlogit {
namespace {

void advance_moments(const Advance& step, const double* x, double* v, Index width) {
  for (Index at = 0; at < width; at += kSide) {
    const Strip own = load<Strip>(x + at);
    Strip sum = load<Strip>(v + at) + step.variance * own;
    for (Index j = 0; j < step.count; ++j)
      sum += step.with_earlier[j] * load<Strip>(step.before + (1 + j) * width + at);
    store(v + at, sum);
    const double* from = step.before + step.shift * width + at;
    Strip below = load<Strip>(from);
    for (Index j = 0; j < step.next_count; ++j) {
      const Strip same = load<Strip>(from + (1 + j) * width);
      store(step.after + (1 + j) * width + at, step.q * same + step.p * below + step.with_own[j] * own);
      below = same;
    }
    store(step.after + at, Strip{});
    store(step.after + (1 + step.next_count) * width + at, Strip{});
  }
}

void outer_products(const double* x, const double* v, Index rows, Index width, double* out) {
  for (Index j = 0; j < width; j += 4)
    for (Index at = 0; at < width; at += kSide) {
      Strip sums[4] = {};
      for (Index i = 0; i < rows; ++i) {
        const Strip right = load<Strip>(v + i * width + at);
        UNROLL for (int k = 0; k < 4; ++k) sums[k] += x[i * width + j + k] * right;
      }
      UNROLL for (int k = 0; k < 4; ++k)
          store(out + (j + k) * width + at, load<Strip>(out + (j + k) * width + at) + sums[k]);
    }
}

}  // namespace
}  // namespace fastlogit
