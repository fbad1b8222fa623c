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

constexpr int kSides = 8;  // right sides that a sweep carries at once

// The weighted combinations of some factors' levels, sorted by the first factor.
struct Table {
  const std::int64_t* starts;  // for each level of the first factor
  const std::int32_t* others;  // the other factors' levels, `width` to a combination
  std::int64_t width;
  const std::int64_t* offsets;  // of each of those factors' levels among them all, and their number
  const double* weights;
  const double* reciprocals;  // of the first factor's diagonal
};

// One trial's step in a stratum's forward recursion. Each table of moments has a row for each count in its
// window, between two rows of zeros.
struct Advance {
  const double* before;
  double* after;
  std::int64_t count, next_count, shift;  // the windows' sizes, and how far the second has moved
  double p, q;                            // the trial's chances of an event and of none
  const double *with_earlier, *with_own;  // for each count before, and after
  double variance;
};

constexpr std::int64_t kNodeStrip = 8;  // a quadrature's nodes come in multiples of this
constexpr std::int64_t kNodeRows = 64;  // the most rows whose residuals at the nodes are found at once

// Some rows of one level of a random intercept. Their number need not fill a vector.
struct LevelRows {
  const double *eta, *odds, *y, *prior;  // the odds are exp(eta), and are read only where eta is moderate
  std::int64_t count;
};

// Values of a standardised random effect, what each adds to the log-odds, and their probabilities.
struct PosteriorNodes {
  const double *values, *shifts, *probabilities;
  std::int64_t count;
};

// For each row: its residual at every node; and the means of its residual, its weight, and its weight times
// the node's value.
struct NodeResiduals {
  double *by_node, *mean_residual, *mean_weight, *mean_weighted_value;
};

struct Kernels {
  using Index = std::int64_t;
  const char* name;

  // Centre `out.rows` rows (any number) of a row-major matrix into the tile. [0] double, [1] float.
  void (*load_rows[2])(const char* from, Index row_bytes, const double* centre, Columns out);
  // The same for one contiguous column.
  void (*load_column[2])(const char* from, double centre, Index rows, double* out);
  // And for a column of any stride, whose type is given by its number in Type.
  void (*load_any)(int type, const char* from, Index stride, double centre, Index rows, double* out);
  // eta += X b
  void (*linear)(Columns x, const double* b, double* eta, Lookahead& ahead);
  // Vector k of `etas` = offset + the `used` columns times b[:, k], for kSides of them, with the tile's
  // stride.
  void (*linear_many)(Columns x, const Index* used, Index count, const double* b, const double* offset,
                      double* etas, Lookahead& ahead);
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
  // For levels [first, last) of the first factor: top = (top - the weighted sum of v over its combinations)
  // over the diagonal, and out += the weighted sums of v + top. All have kSides values a level; top's rows
  // are `stride` apart, and a null top is 0.
  void (*sweep)(const Table& table, Index first, Index last, const double* v, double* top, Index stride,
                double* out);
  // v += variance x + with_earlier' before; after = q before + p (before, one count down) + with_own x'.
  void (*advance_moments)(const Advance& step, const double* x, double* v, Index width);
  // out (width by width, a multiple of 4) += the sum over rows of x v'.
  void (*outer_products)(const double* x, const double* v, Index rows, Index width, double* out);
  // Minus the rows' log-likelihood, with each of kNodeStrip shifts added to their log-odds.
  void (*node_losses)(const LevelRows& rows, const double* shifts, double* losses);
  // Returns the sum over the rows of the mean of their weight times the square of the node's value.
  double (*node_residuals)(const LevelRows& rows, const PosteriorNodes& nodes, const NodeResiduals& out);
  // table[j, :] += the sum over x.rows rows (any number) of x[i, j] * residuals[i, :], for rows of `nodes`.
  void (*node_scores)(Columns x, const double* residuals, Index nodes, double* table);
  // hashes[i] += multiplier * the bits of values[i], with their upper half folded onto the lower.
  void (*hash_column)(const double* values, Index rows, std::uint64_t multiplier, std::uint64_t* hashes);
};

const Kernels& kernels();

// For tests: those that this machine can run, the best last and then null; and a switch between them.
const Kernels* const* available_kernels();
void use_kernels(const Kernels& chosen);

}  // namespace fastlogit
