// The three BLAS and LAPACK routines that the core uses, bound at start-up to whichever library the host has.
//
// They are called only between passes, and one at a time in the whole process: OpenBLAS's threaded routines
// race when entered from several threads. Their thread count is never touched.
//
// Matrices are row-major, and only their lower triangles are used.
#pragma once

#include "runtime/types.hpp"

namespace fastlogit::blas {

struct Routines {
  void *dsyrk = nullptr, *dtrsm = nullptr, *dpotrs = nullptr;
  bool wide_integers = false;
};

void bind(const Routines& routines);

// c (n x n) += factor * a a', where a is n x k. With `transposed`, a is k x n and the product is a'a.
void add_gram(Index n, Index k, double factor, const double* a, Index a_stride, bool transposed, double* c,
              Index c_stride);

// b (m x n) = b inverse(l'), for a triangular l.
void divide_by_transpose(Index m, Index n, const double* l, double* b, Index stride);

// Each of the m rows of b becomes inverse(l l') times itself.
void solve_rows(Index m, Index n, const double* l, double* b, Index stride);

}  // namespace fastlogit::blas
