#include <array>
#include <atomic>

#include "kernels/kernels.hpp"

#ifdef FASTLOGIT_X86
#include <cpuid.h>
#endif

namespace fastlogit {

extern const Kernels baseline_kernels, avx2_kernels, avx512_kernels;

namespace {

std::array<const Kernels*, 4> detect() {
  std::array<const Kernels*, 4> found{&baseline_kernels};
#ifdef FASTLOGIT_X86
  // Not __builtin_cpu_supports, which needs a library that clang-cl does not link.
  constexpr unsigned kAvxState = 0x06, kAvx512State = 0xe6;  // the registers that the system must save
  const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  unsigned a, b, c, d, saved;
  if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return found;
  asm volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !has(b, bit_AVX2) || !has(saved, kAvxState)) return found;
  found[1] = &avx2_kernels;
  if (has(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL) && has(saved, kAvx512State))
    found[2] = &avx512_kernels;
#endif
  return found;
}

std::atomic<const Kernels*>& current() {
  static std::atomic<const Kernels*> chosen = [] {
    const Kernels* const* best = available_kernels();
    while (best[1]) ++best;
    return *best;
  }();
  return chosen;
}

}  // namespace

const Kernels* const* available_kernels() {
  static const auto found = detect();
  return found.data();
}

const Kernels& kernels() { return *current().load(); }

void use_kernels(const Kernels& chosen) { current() = &chosen; }

}  // namespace fastlogit
