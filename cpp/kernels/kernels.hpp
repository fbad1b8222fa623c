// The inner loops, compiled once for each instruction set and chosen at run time.
//
// They work on a tile: a few hundred rows, stored by column, `stride` doubles apart. Row counts are
// multiples of kRowMultiple, and buffers are aligned to 64 bytes.
#pragma once

#include <cstdint>

namespace fastlogit {

constexpr std::int64_t kRowMultiple = 32;

constexpr std::int64_t kCacheLine = 64;

struct Span {
  std::uintptr_t from = 0, to = 0;
};

// The memory of the next tile. Kernels fetch a line at a time as they go, so that reading overlaps
// arithmetic.
struct Lookahead {
  Span current;
  const Span *next = nullptr, *end = nullptr;
};

struct Columns {
  double* values;
  std::int64_t stride, rows, count;
};

struct Logistic {
  const double *eta, *y, *prior;
  bool prior_is_binary;       // every prior weight is 0 or 1
  double* residual;           // prior * (y - mu)
  double* weight;             // prior * mu * (1 - mu)
  double *mu, *one_minus_mu;  // optional
};

struct Target {
  const std::int32_t* level;
  const double* multiplier;  // null for 1
  double* table;
};

struct Kernels {
  using Index = std::int64_t;
  const char* name;

  // Centre `out.rows` rows (any number) of a row-major matrix into the tile. [0] double, [1] float.
  void (*load_rows[2])(const char* from, Index row_bytes, const double* centre, Columns out);
  // The same for one contiguous column.
  void (*load_column[2])(const char* from, double centre, Index rows, double* out);
  // eta += X b
  void (*linear)(Columns x, const double* b, double* eta, Lookahead& ahead);
  // Returns minus the log-likelihood.
  double (*logistic)(const Logistic& rows, Index count, Lookahead& ahead);
  // gradient += X' residual
  void (*gradient)(Columns x, const double* residual, double* gradient, Lookahead& ahead);
  // The lower triangle of gram += X'WX. `scratch` has the tile's shape with its columns rounded up to a
  // multiple of 4, which is also the side of `gram`; it may be the tile itself.
  void (*gram)(Columns x, const double* weight, double* scratch, double* gram, Lookahead& ahead);
  // out[i, j] += left row i . right row j, over `length` entries (a multiple of 8), for 8 rows of `right`.
  void (*dots)(const double* left, Index count, const double* right, Index stride, Index length, double* out);
  // Row i of `out` (of `width`, a multiple of 4) becomes weight[i] * x[i, :], then residual[i], then zeros.
  void (*weighted_rows)(Columns x, const double* weight, const double* residual, double* out, Index width);
  // table[level[i], :width] += multiplier[i] * rows[i, :], for each of the targets.
  void (*scatter_rows)(const double* rows, Index count, Index width, const Target* targets, Index n_targets,
                       Index table_width);
};

const Kernels& kernels();

// For tests: those that this machine can run, the best last and then null; and a switch between them.
const Kernels* const* available_kernels();
void use_kernels(const Kernels& chosen);

}  // namespace fastlogit
