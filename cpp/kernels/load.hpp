// Converts and centres a block's values into a tile's columns. Row-major data are transposed in small
// patches. Only kernels.cpp includes this.
#pragma once

#include "kernels/simd.hpp"

namespace fastlogit {
namespace {

template <class T>
void load_rows(const char* from, Index row_bytes, const double* centre, Columns out) {
  const Index lead = kSide * row_bytes + 2048;
  Index i = 0;
  for (; out.count >= kSide && i + kSide <= out.rows; i += kSide) {
    const char* row = from + i * row_bytes;
    for (Index next = 0; next < out.count; next += kSide) {
      const Index j = next + kSide <= out.count ? next : out.count - kSide;  // the last patch overlaps
      const Strip shift = load<Strip>(centre + j);
      Strip patch[kSide];
      UNROLL for (int k = 0; k < kSide; ++k) {
        patch[k] = load_strip<T>(row + k * row_bytes + j * Index{sizeof(T)}) - shift;
      }
      // A patch takes from several rows, an order that the processor does not foresee.
      const auto soon = reinterpret_cast<std::uintptr_t>(row) + lead + next * kSide * sizeof(T);
      for (Index at = 0; at < kSide * kSide * Index{sizeof(T)}; at += kCacheLine)
        __builtin_prefetch(reinterpret_cast<const void*>(soon + at));
      transpose(patch);
      UNROLL for (int k = 0; k < kSide; ++k) store(out.values + (j + k) * out.stride + i, patch[k]);
    }
  }
  for (; i < out.rows; ++i)
    for (Index j = 0; j < out.count; ++j)
      out.values[j * out.stride + i] = load<T>(from + i * row_bytes + j * Index{sizeof(T)}) - centre[j];
}

template <class T>
void load_column(const char* from, double centre, Index rows, double* __restrict out) {
  for (Index i = 0; i < rows; ++i) out[i] = load<T>(from + i * sizeof(T)) - centre;
}

template <class T>
void load_strided(const char* from, Index stride, double centre, Index rows, double* __restrict out) {
  if (stride == sizeof(T)) return load_column<T>(from, centre, rows, out);
  for (Index i = 0; i < rows; ++i) out[i] = load<T>(from + i * stride) - centre;
}

void load_any(int type, const char* from, Index stride, double centre, Index rows, double* out) {
  static constexpr decltype(&load_strided<double>) kByType[] = {
      load_strided<double>,        load_strided<float>,         load_strided<std::int64_t>,
      load_strided<std::int32_t>,  load_strided<std::int16_t>,  load_strided<std::int8_t>,
      load_strided<std::uint64_t>, load_strided<std::uint32_t>, load_strided<std::uint16_t>,
      load_strided<std::uint8_t>};
  kByType[type](from, stride, centre, rows, out);
}

}  // namespace
}  // namespace fastlogit
