// A product with the Schur complement of the first absorbed factor, in one sweep over the combinations.
// Only kernels.cpp includes this.
#pragma once

#include "kernels/simd.hpp"

namespace fastlogit {
namespace {

// A width of 0 stands for any.
template <int kWidth, bool kFetchAhead>
void sweep_with(const Table& given, Index first, Index last, const double* v, double* top, Index stride,
                double* out) {
  constexpr int kParts = kSides / kLanes;
  // Copies, which the compiler can see that no store changes.
  const Table table = given;
  const Index width = kWidth ? kWidth : table.width, second = width > 1 ? table.offsets[1] : 0;
  const auto place = [&](Index i, Index f) {
    return ((f == 0 ? 0 : f == 1 ? second : table.offsets[f]) + table.others[i * width + f]) * kSides;
  };
  const auto gather = [&](Index i, int part) {
    Vec sum = load(v + place(i, 0) + part * kLanes);
    for (Index f = 1; f < width; ++f) sum += load(v + place(i, f) + part * kLanes);
    return sum;
  };
  for (Index level = first; level < last; ++level) {
    const Index begin = table.starts[level], end = table.starts[level + 1];
    constexpr Index kAhead = 16;  // combinations
    for (Index i = begin + kAhead, stop = end + kAhead; kFetchAhead && i < stop && i < table.starts[last];
         ++i)
      for (Index f = 0; f < width; ++f) {
        __builtin_prefetch(v + place(i, f));
        __builtin_prefetch(out + place(i, f), 1);
      }
    Vec own[kParts];
    UNROLL for (int part = 0; part < kParts; ++part) own[part] =
        top ? load(top + level * stride + part * kLanes) : Vec{};
    Vec odd[kParts] = {};  // a second chain of additions
    Index next = begin;
    for (; next + 1 < end; next += 2) {
      UNROLL for (int part = 0; part < kParts; ++part) {
        own[part] -= table.weights[next] * gather(next, part);
        odd[part] -= table.weights[next + 1] * gather(next + 1, part);
      }
    }
    UNROLL for (int part = 0; part < kParts; ++part) own[part] +=
        next < end ? odd[part] - table.weights[next] * gather(next, part) : odd[part];
    UNROLL for (int part = 0; part < kParts; ++part) {
      own[part] *= table.reciprocals[level];
      if (top) store(top + level * stride + part * kLanes, own[part]);
    }
    for (Index i = begin; i < end; ++i) {
      Vec value[kParts];
      UNROLL for (int part = 0; part < kParts; ++part) value[part] =
          table.weights[i] * (own[part] + gather(i, part));
      for (Index f = 0; f < width; ++f) {
        double* to = out + place(i, f);
        UNROLL for (int part = 0; part < kParts; ++part)
            store(to + part * kLanes, load(to + part * kLanes) + value[part]);
      }
    }
  }
}

void sweep(const Table& table, Index first, Index last, const double* v, double* top, Index stride,
           double* out) {
  constexpr Index kLevelsInCache = 8192;
  const bool is_large = table.offsets[table.width] > kLevelsInCache;
  (table.width == 1   ? (is_large ? sweep_with<1, true> : sweep_with<1, false>)
   : table.width == 2 ? (is_large ? sweep_with<2, true> : sweep_with<2, false>)
                      : sweep_with<0, true>)(table, first, last, v, top, stride, out);
}

}  // namespace
}  // namespace fastlogit
