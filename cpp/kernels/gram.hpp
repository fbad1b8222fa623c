// X'WX as the Gram matrix of the columns scaled by the root weights, blocked for the registers and the
// caches. Only kernels.cpp includes this.
#pragma once

#include "kernels/simd.hpp"

namespace fastlogit {
namespace {

// The sums and operands of a patch fill the registers: 16 of them with AVX2, and 32 with AVX-512.
constexpr int kPatchHeight = kLanes == 8 ? 6 : 3;

// gram[i, j] += column i . column j, for kHeight columns from `left` and four from `right`.
template <int kHeight>
inline void gram_patch(const double* left, const double* right, Index stride, Index rows, double* gram,
                       Index side) {
  Vec sum[kHeight][4] = {};
  UNROLL for (int h = 0; h < kHeight; ++h) __builtin_prefetch(gram + h * side, 1);
  for (Index i = 0; i < rows; i += kLanes) {
    Vec a[kHeight];
    UNROLL for (int h = 0; h < kHeight; ++h) a[h] = load(left + h * stride + i);
    UNROLL for (int k = 0; k < 4; ++k) {
      Vec b = load(right + k * stride + i);
#if defined(__AVX2__)
      asm("" : "+v"(b));  // holds b in a register; compilers would load it once for each use
#endif
      UNROLL for (int h = 0; h < kHeight; ++h) sum[h][k] += a[h] * b;
    }
  }
  UNROLL for (int h = 0; h < kHeight; ++h)
      add_totals(gram + h * side, sum[h][0], sum[h][1], sum[h][2], sum[h][3]);
}

inline auto patch_for(Index height) {
  if (height >= kPatchHeight) return gram_patch<kPatchHeight>;
  if constexpr (kPatchHeight == 6)
    if (height > 2) return height > 4 ? gram_patch<5> : height > 3 ? gram_patch<4> : gram_patch<3>;
  return height > 1 ? gram_patch<2> : gram_patch<1>;
}

inline void gram_diagonal(const double* columns, Index stride, Index rows, double* gram, Index side,
                          Lookahead& ahead) {
  Vec sum[4][4] = {};
  for (Index i = 0; i < rows; i += kLanes) {
    Vec a[4];
    UNROLL for (int h = 0; h < 4; ++h) a[h] = load(columns + h * stride + i);
    UNROLL for (int h = 0; h < 4; ++h) { UNROLL for (int k = 0; k <= h; ++k) sum[h][k] += a[h] * a[k]; }
    fetch(ahead);
  }
  UNROLL for (int h = 0; h < 4; ++h) add_totals(gram + h * side, sum[h][0], sum[h][1], sum[h][2], sum[h][3]);
}

void gram(Columns x, const double* weight, double* scratch, double* out, Lookahead& shared) {
  constexpr Index kPanel = 8;   // columns that stay in the first-level cache while the others stream past
  constexpr Index kBand = 120;  // and those others, which stay in the second
  const Index side = (x.count + 3) / 4 * 4, stride = x.stride, rows = x.rows;
  Lookahead ahead = shared;
  // Column 0 is the constant, so scaled it is the root weight.
  for (Index i = 0; i < rows; i += 4 * kLanes) {
    Vec roots[4];
    UNROLL for (int k = 0; k < 4; ++k)
        store(scratch + i + k * kLanes, roots[k] = root(load(weight + i + k * kLanes)));
    for (Index at = stride + i; at < x.count * stride; at += stride) {
      UNROLL for (int k = 0; k < 4; ++k)
          store(scratch + at + k * kLanes, roots[k] * load(x.values + at + k * kLanes));
    }
  }

  const auto patches = [&](Index first_row, Index last_row, Index first_column, Index last_column) {
    for (Index i = first_row; i < last_row; i += kPatchHeight)
      for (Index j = first_column; j < last_column; j += 4) {
        patch_for(last_row - i)(scratch + i * stride, scratch + j * stride, stride, rows, out + i * side + j,
                                side);
        fetch(ahead);
      }
  };
  const Index panel = x.count < 4 * kPanel ? 4 : kPanel;
  for (Index top = 0; top < x.count; top += kBand) {
    const Index bottom = top + kBand < x.count ? top + kBand : x.count;
    for (Index first = 0; first < bottom; first += panel) {
      const Index last = first + panel < bottom ? first + panel : bottom;
      for (Index j = first; j < last && first >= top; j += 4) {
        gram_diagonal(scratch + j * stride, stride, rows, out + j * side + j, side, ahead);
        patches(j + 4, last, j, j + 4);
      }
      patches(last > top ? last : top, bottom, first, last);
    }
  }
  shared = ahead;
}

void dots(const double* left, Index count, const double* right, Index stride, Index length, double* out) {
  for (Index i = 0; i < count; i += kPatchHeight)
    for (Index j = 0; j < 8; j += 4)
      patch_for(count - i)(left + i * stride, right + j * stride, stride, length, out + i * 8 + j, 8);
}

}  // namespace
}  // namespace fastlogit
