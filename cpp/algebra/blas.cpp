#include "algebra/blas.hpp"

#ifndef _WIN32
#include <pthread.h>
#endif

#include <mutex>

namespace fastlogit::blas {
namespace {

Routines bound;
std::mutex in_use;

// Calls use(Int{}) under the lock, with the library's integer type.
template <class Use>
void call(Use&& use) {
  require(bound.dsyrk && bound.dtrsm && bound.dpotrs, "BLAS has not been bound");
  const std::lock_guard<std::mutex> lock(in_use);
  if (bound.wide_integers) {
    use(std::int64_t{});
  } else {
    use(std::int32_t{});
  }
}

template <class... Arguments>
void fortran(void* routine, Arguments... arguments) {
  reinterpret_cast<void (*)(Arguments...)>(routine)(arguments...);
}

}  // namespace

void bind(const Routines& routines) {
  bound = routines;
#ifndef _WIN32
  // A forked child must not inherit the lock from a thread that does not exist in it.
  static std::once_flag once;
  std::call_once(
      once, [] { pthread_atfork([] { in_use.lock(); }, [] { in_use.unlock(); }, [] { in_use.unlock(); }); });
#endif
}

// Fortran sees each row-major matrix transposed, so "lower" is passed as "upper".

void add_gram(Index n, Index k, double factor, const double* a, Index a_stride, bool transposed, double* c,
              Index c_stride) {
  call([&](auto zero) {
    using Int = decltype(zero);
    const Int size = n, depth = k, lda = a_stride, ldc = c_stride;
    const double one = 1;
    fortran(bound.dsyrk, "U", transposed ? "N" : "T", &size, &depth, &factor, a, &lda, &one, c, &ldc);
  });
}

void divide_by_transpose(Index m, Index n, const double* l, double* b, Index stride) {
  call([&](auto zero) {
    using Int = decltype(zero);
    const Int count = m, size = n, ld = stride;
    const double one = 1;
    fortran(bound.dtrsm, "L", "U", "T", "N", &size, &count, &one, l, &ld, b, &ld);
  });
}

void solve_rows(Index m, Index n, const double* l, double* b, Index stride) {
  call([&](auto zero) {
    using Int = decltype(zero);
    const Int count = m, size = n, ld = stride;
    Int info = 0;
    fortran(bound.dpotrs, "U", &size, &count, l, &ld, b, &ld, &info);
    require(info == 0, "LAPACK refused its arguments");
  });
}

}  // namespace fastlogit::blas
