// A factor's block of X'WX: each weighted row of the tile is added to its level's row of a table.
// Only kernels.cpp includes this.
#pragma once

#include "kernels/simd.hpp"

namespace fastlogit {
namespace {

void weighted_rows(Columns x, const double* weight, const double* residual, double* out, Index width) {
  for (Index j = 0; j < width; j += kSide)
    for (Index i = 0; i < x.rows; i += kSide) {
      const Strip w = load<Strip>(weight + i);
      Strip patch[kSide];
      UNROLL for (int k = 0; k < kSide; ++k) {
        patch[k] = j + k < x.count    ? w * load<Strip>(x.values + (j + k) * x.stride + i)
                   : j + k == x.count ? load<Strip>(residual + i)
                                      : Strip{};
      }
      transpose(patch);
      UNROLL for (int k = 0; k < kSide; ++k) store(out + (i + k) * width + j, patch[k]);
    }
}

// Taking several targets at once hides the wait between updates of one entry, which sorted rows meet at every
// step. A width of 0 stands for any.
template <int kTargets, int kWidth>
void scatter_to(const double* rows, Index count, Index any_width, const Target* given, Index table_width) {
  const Index width = kWidth ? kWidth : any_width;
  Target targets[kTargets];
  UNROLL for (int k = 0; k < kTargets; ++k) targets[k] = given[k];
  for (Index i = 0; i < count; ++i) {
    UNROLL for (int k = 0; k < kTargets; ++k) {
      double* to = targets[k].table + targets[k].level[i] * table_width;
      const double factor = targets[k].multiplier ? targets[k].multiplier[i] : 1.0;
      for (Index j = 0; j < width; j += kSide)
        store(to + j, load<Strip>(to + j) + factor * load<Strip>(rows + i * width + j));
    }
  }
}

template <int kTargets>
auto scatter_for(Index width) {
  return width == 4    ? scatter_to<kTargets, 4>
         : width == 8  ? scatter_to<kTargets, 8>
         : width == 12 ? scatter_to<kTargets, 12>
                       : scatter_to<kTargets, 0>;
}

// Rows that follow each other in one level are added up in registers first.
template <int kWidth>
void scatter_runs(const double* rows, Index count, Index, const Target* given, Index table_width) {
  constexpr int kStrips = kWidth / kSide;
  const Target target = *given;
  for (Index i = 0; i < count;) {
    const std::int32_t level = target.level[i];
    double* to = target.table + level * table_width;
    Strip sums[kStrips];
    UNROLL for (int k = 0; k < kStrips; ++k) sums[k] = load<Strip>(to + k * kSide);
    for (; i < count && target.level[i] == level; ++i) {
      UNROLL for (int k = 0; k < kStrips; ++k) sums[k] += load<Strip>(rows + i * kWidth + k * kSide);
    }
    UNROLL for (int k = 0; k < kStrips; ++k) store(to + k * kSide, sums[k]);
  }
}

bool has_runs(const Target& target, Index count) {
  constexpr Index kSeen = 16;
  Index changes = 0;
  for (Index i = 0; i < kSeen && count > kSeen; ++i) changes += target.level[i] != target.level[i + 1];
  return !target.multiplier && count > kSeen && changes <= kSeen / 4;
}

void scatter_rows(const double* rows, Index count, Index width, const Target* targets, Index n_targets,
                  Index table_width) {
  for (; n_targets && width <= 12 && has_runs(*targets, count); --n_targets)
    (width == 4   ? scatter_runs<4>
     : width == 8 ? scatter_runs<8>
                  : scatter_runs<12>)(rows, count, width, targets++, table_width);
  for (Index k = 0; k < n_targets; k += 3) {
    const Index left = n_targets - k;
    (left > 2   ? scatter_for<3>(width)
     : left > 1 ? scatter_for<2>(width)
                : scatter_for<1>(width))(rows, count, width, targets + k, table_width);
  }
}

}  // namespace
}  // namespace fastlogit
