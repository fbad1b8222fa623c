#include <array>
#include <atomic>

#include "kernels/kernels.hpp"

namespace fastlogit {

extern const Kernels baseline_kernels, avx2_kernels, avx512_kernels;

namespace {

std::array<const Kernels*, 4> detect() {
  std::array<const Kernels*, 4> found{&baseline_kernels};
#ifdef FASTLOGIT_X86
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    found[1] = &avx2_kernels;
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
      found[2] = &avx512_kernels;
  }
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
