// Vectors of FASTLOGIT_LANES doubles, through the vector extension that GCC and Clang share.
//
// Everything here has internal linkage and uses nothing inline from the standard library: the linker must
// never pick an AVX copy of a function for a caller on a machine without AVX.
#pragma once

#include "kernels/kernels.hpp"

#if defined(__AVX2__)
#include <immintrin.h>
#endif

#define UNROLL _Pragma("GCC unroll 16")

namespace fastlogit {
namespace {

using Index = std::int64_t;
constexpr int kLanes = FASTLOGIT_LANES;
typedef double Vec __attribute__((vector_size(8 * kLanes)));
typedef std::uint64_t Bits __attribute__((vector_size(8 * kLanes)));

// Transposes work on square patches of this side.
constexpr int kSide = kLanes < 4 ? kLanes : 4;
typedef double Strip __attribute__((vector_size(8 * kSide)));

template <class V = Vec>
inline V load(const void* from) {
  V v;
  __builtin_memcpy(&v, from, sizeof v);
  return v;
}

template <class V>
inline void store(double* to, V v) {
  __builtin_memcpy(to, &v, sizeof v);
}

inline Vec splat(double value) { return value - Vec{}; }

inline double total(Vec v) {
  double sum = 0;
  for (int k = 0; k < kLanes; ++k) sum += v[k];
  return sum;
}

inline Vec root(Vec v) {
  for (int k = 0; k < kLanes; ++k) v[k] = __builtin_sqrt(v[k]);
  return v;
}

// kSide values of type T, as doubles.
template <class T>
inline Strip load_strip(const char* from) {
  if constexpr (sizeof(T) == 8) return load<Strip>(from);
#if defined(__AVX2__)
  return _mm256_cvtps_pd(load<__m128>(from));
#else
  Strip strip;
  for (int k = 0; k < kSide; ++k) strip[k] = load<float>(from + 4 * k);
  return strip;
#endif
}

inline void transpose(Strip (&patch)[kSide]) {
#if defined(__AVX2__)
  const Strip a = _mm256_unpacklo_pd(patch[0], patch[1]), b = _mm256_unpackhi_pd(patch[0], patch[1]);
  const Strip c = _mm256_unpacklo_pd(patch[2], patch[3]), d = _mm256_unpackhi_pd(patch[2], patch[3]);
  patch[0] = _mm256_insertf128_pd(a, _mm256_castpd256_pd128(c), 1);
  patch[1] = _mm256_insertf128_pd(b, _mm256_castpd256_pd128(d), 1);
  patch[2] = _mm256_permute2f128_pd(a, c, 0x31);
  patch[3] = _mm256_permute2f128_pd(b, d, 0x31);
#else
  const Strip first{patch[0][0], patch[1][0]}, second{patch[0][1], patch[1][1]};
  patch[0] = first;
  patch[1] = second;
#endif
}

// to[k] += total(v[k]) for k < 4.
inline void add_totals(double* to, Vec v0, Vec v1, Vec v2, Vec v3) {
#if defined(__AVX2__)
  const auto fold = [](Vec v) {
    Strip strip{v[0], v[1], v[2], v[3]};
    if constexpr (kLanes == 8) strip += Strip{v[kLanes - 4], v[kLanes - 3], v[kLanes - 2], v[kLanes - 1]};
    return strip;
  };
  const Strip a = fold(v0), b = fold(v1), c = fold(v2), d = fold(v3);
  const Strip ab = _mm256_unpacklo_pd(a, b) + _mm256_unpackhi_pd(a, b);
  const Strip cd = _mm256_unpacklo_pd(c, d) + _mm256_unpackhi_pd(c, d);
  const Strip sums = _mm256_permute2f128_pd(ab, cd, 0x21) + _mm256_blend_pd(ab, cd, 0b1100);
  store(to, load<Strip>(to) + sums);
#else
  to[0] += total(v0);
  to[1] += total(v1);
  to[2] += total(v2);
  to[3] += total(v3);
#endif
}

inline void fetch(Lookahead& ahead) {
  if (ahead.current.from >= ahead.current.to) {
    if (ahead.next == ahead.end) return;
    ahead.current = *ahead.next++;
  }
  __builtin_prefetch(reinterpret_cast<const void*>(ahead.current.from), 0, 2);
  ahead.current.from += kCacheLine;
}

// exp(-a) for a >= 0, to the last bit or two. Beyond 500 it is 0, which keeps denormals out of the products.
inline Vec exp_of_minus(Vec a) {
  constexpr double kRounder = 0x1.8p52;  // adding it leaves the nearest integer in the low bits
  const Vec shifted = kRounder - a * 0x1.71547652b82fep0;
  const Vec k = shifted - kRounder;
  const Vec r = (k * -0x1.62e42feep-1 - a) - k * 0x1.a39ef35793c76p-33;  // log 2 in two parts
  // Taylor's series on |r| <= log(2) / 2, grouped so that its chains are short.
  const Vec r2 = r * r, r4 = r2 * r2;
  const Vec low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
  const Vec middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
  const Vec high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600);
  const Vec series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)));
  const Bits scaled = (Bits)series + ((Bits)shifted << 52);
  return (Vec)(scaled & (Bits)(a < 500.0));
}

// log(1 + e) for 0 <= e <= 1, as 2 atanh(z) with |z| <= 0.172.
inline Vec log_one_plus(Vec e) {
  const auto halve = e > 0.41421356237309503;
  const Vec z = (halve ? e - 1.0 : e) / (halve ? e + 3.0 : e + 2.0);
  const Vec s = z * z, s2 = s * s, s4 = s2 * s2;
  const Vec low = (2.0 + s * (2.0 / 3)) + s2 * (2.0 / 5 + s * (2.0 / 7));
  const Vec middle = (2.0 / 9 + s * (2.0 / 11)) + s2 * (2.0 / 13 + s * (2.0 / 15));
  const Vec high = 2.0 / 17 + s * (2.0 / 19);
  return z * (low + s4 * (middle + s4 * high)) + (halve ? splat(0.6931471805599453) : Vec{});
}

}  // namespace
}  // namespace fastlogit
