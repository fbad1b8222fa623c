// Compiled once per instruction set, with FASTLOGIT_KERNELS naming the table and FASTLOGIT_LANES its width.
#include "kernels/simd.hpp"

#define UNROLL _Pragma("GCC unroll 16")

namespace fastlogit {
namespace {

template <class T>
void load_rows(const char* from, Index row_bytes, const double* centre, Columns out) {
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
      const auto soon = reinterpret_cast<std::uintptr_t>(row) + 2048 + next * kSide * sizeof(T);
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

void linear_many(Columns x, const Index* used, Index count, const double* b, const double* offset,
                 double* etas, Lookahead& shared) {
  constexpr int kDepth = 2,
                kAtOnce = kLanes == 8 ? kSides : kSides / 2;  // as many sums as the registers hold
  Lookahead ahead = shared;
  for (Index i = 0; i < x.rows; i += kDepth * kLanes)
    for (int first = 0; first < kSides; first += kAtOnce) {
      Vec sum[kAtOnce][kDepth];
      UNROLL for (int k = 0; k < kAtOnce; ++k) {
        UNROLL for (int d = 0; d < kDepth; ++d) sum[k][d] = load(offset + i + d * kLanes);
      }
      for (Index j = 0; j < count; ++j) {
        const double* column = x.values + used[j] * x.stride + i;
        UNROLL for (int k = 0; k < kAtOnce; ++k) {
          UNROLL for (int d = 0; d < kDepth; ++d) sum[k][d] +=
              b[j * kSides + first + k] * load(column + d * kLanes);
        }
        fetch(ahead);
      }
      UNROLL for (int k = 0; k < kAtOnce; ++k) {
        UNROLL for (int d = 0; d < kDepth; ++d)
            store(etas + (first + k) * x.stride + i + d * kLanes, sum[k][d]);
      }
    }
  shared = ahead;
}

void linear(Columns x, const double* b, double* eta, Lookahead& shared) {
  constexpr int kChains = kLanes == 8 ? 4 : 8;
  Lookahead ahead = shared;
  for (Index i = 0; i < x.rows; i += kChains * kLanes) {
    Vec sum[kChains];
    UNROLL for (int k = 0; k < kChains; ++k) sum[k] = load(eta + i + k * kLanes);
    for (Index j = 0; j < x.count; ++j) {
      const double* column = x.values + j * x.stride + i;
      UNROLL for (int k = 0; k < kChains; ++k) sum[k] += b[j] * load(column + k * kLanes);
      fetch(ahead);
    }
    UNROLL for (int k = 0; k < kChains; ++k) store(eta + i + k * kLanes, sum[k]);
  }
  shared = ahead;
}

inline Vec magnitude(Vec v) { return (Vec)((Bits)v & (~Bits{} >> 1)); }

// With e = exp(-|eta|), the likelier outcome has probability 1 / (1 + e) and the other e / (1 + e). Neither
// is found by subtraction, so both keep their digits far into the tails.
template <bool kBinaryPrior>
double logistic_rows(const Logistic rows, Index count, Lookahead& shared) {
  Lookahead ahead = shared;
  // Two short loops let the processor overlap more rows than one long one.
  for (Index i = 0; i < count; i += kLanes) {
    store(rows.weight + i, exp_of_minus(magnitude(load(rows.eta + i))));
    fetch(ahead);
  }
  Vec loss{}, product = splat(1);
  for (Index i = 0; i < count; i += kLanes) {
    const Vec eta = load(rows.eta + i), y = load(rows.y + i), prior = load(rows.prior + i);
    const Vec e = load(rows.weight + i);
    const Vec likely = 1.0 / (1.0 + e), unlikely = e * likely;
    const auto positive = eta > 0.0;
    const Vec mu = positive ? likely : unlikely, one_minus_mu = positive ? unlikely : likely;
    store(rows.residual + i, prior * (y * one_minus_mu - (1.0 - y) * mu));
    store(rows.weight + i, prior * likely * unlikely);
    if (rows.mu) {
      store(rows.mu + i, mu);
      store(rows.one_minus_mu + i, one_minus_mu);
    }
    const Vec misfit = magnitude(eta) * (positive ? 1.0 - y : y);
    if constexpr (kBinaryPrior) {
      loss += prior * misfit;
      product *= 1.0 + prior * e;  // at most 2^count, so one log serves the tile
    } else {
      loss += prior * (misfit + log_one_plus(e));
    }
    fetch(ahead);
  }
  shared = ahead;
  double all = 1;
  for (int k = 0; k < kLanes; ++k) all *= product[k];
  return total(loss) + __builtin_log(all);
}

double logistic(const Logistic& rows, Index count, Lookahead& ahead) {
  return rows.prior_is_binary ? logistic_rows<true>(rows, count, ahead)
                              : logistic_rows<false>(rows, count, ahead);
}

// Tiles and gradients are padded to a multiple of 4 columns.
void gradient(Columns x, const double* residual, double* out, Lookahead& shared) {
  Lookahead ahead = shared;
  for (Index j = 0; j < x.count; j += 4) {
    const double* columns = x.values + j * x.stride;
    Vec even[4] = {}, odd[4] = {};
    for (Index i = 0; i < x.rows; i += 2 * kLanes) {
      const Vec r0 = load(residual + i), r1 = load(residual + i + kLanes);
      UNROLL for (int k = 0; k < 4; ++k) {
        even[k] += r0 * load(columns + k * x.stride + i);
        odd[k] += r1 * load(columns + k * x.stride + i + kLanes);
      }
      fetch(ahead);
    }
    add_totals(out + j, even[0] + odd[0], even[1] + odd[1], even[2] + odd[2], even[3] + odd[3]);
  }
  shared = ahead;
}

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

// A width of 0 stands for any.
template <int kWidth, bool kFetchAhead>
void sweep_with(const Table& given, Index first, Index last, const double* v, double* top, Index stride,
                double* out) {
  constexpr int kParts = kSides / kLanes;
  // Copies, which the compiler can see that no store changes.
  const Table table = given;
  const Index width = kWidth ? kWidth : table.width, second = width > 1 ? table.offsets[1] : 0;
  const auto place = [&](Index i, Index f) {
    return ((f == 0 ? 0 : f == 1 ? second : table.offsets[f]) + table.others[i * width + f]) * kSides;
  };
  const auto gather = [&](Index i, int part) {
    Vec sum = load(v + place(i, 0) + part * kLanes);
    for (Index f = 1; f < width; ++f) sum += load(v + place(i, f) + part * kLanes);
    return sum;
  };
  for (Index level = first; level < last; ++level) {
    const Index begin = table.starts[level], end = table.starts[level + 1];
    constexpr Index kAhead = 16;  // combinations
    for (Index i = begin + kAhead, stop = end + kAhead; kFetchAhead && i < stop && i < table.starts[last];
         ++i)
      for (Index f = 0; f < width; ++f) {
        __builtin_prefetch(v + place(i, f));
        __builtin_prefetch(out + place(i, f), 1);
      }
    Vec own[kParts];
    UNROLL for (int part = 0; part < kParts; ++part) own[part] =
        top ? load(top + level * stride + part * kLanes) : Vec{};
    Vec odd[kParts] = {};  // a second chain of additions
    Index next = begin;
    for (; next + 1 < end; next += 2) {
      UNROLL for (int part = 0; part < kParts; ++part) {
        own[part] -= table.weights[next] * gather(next, part);
        odd[part] -= table.weights[next + 1] * gather(next + 1, part);
      }
    }
    UNROLL for (int part = 0; part < kParts; ++part) own[part] +=
        next < end ? odd[part] - table.weights[next] * gather(next, part) : odd[part];
    UNROLL for (int part = 0; part < kParts; ++part) {
      own[part] *= table.reciprocals[level];
      if (top) store(top + level * stride + part * kLanes, own[part]);
    }
    for (Index i = begin; i < end; ++i) {
      Vec value[kParts];
      UNROLL for (int part = 0; part < kParts; ++part) value[part] =
          table.weights[i] * (own[part] + gather(i, part));
      for (Index f = 0; f < width; ++f) {
        double* to = out + place(i, f);
        UNROLL for (int part = 0; part < kParts; ++part)
            store(to + part * kLanes, load(to + part * kLanes) + value[part]);
      }
    }
  }
}

void sweep(const Table& table, Index first, Index last, const double* v, double* top, Index stride,
           double* out) {
  constexpr Index kLevelsInCache = 8192;
  const bool is_large = table.offsets[table.width] > kLevelsInCache;
  (table.width == 1   ? (is_large ? sweep_with<1, true> : sweep_with<1, false>)
   : table.width == 2 ? (is_large ? sweep_with<2, true> : sweep_with<2, false>)
                      : sweep_with<0, true>)(table, first, last, v, top, stride, out);
}

void advance_moments(const Advance& step, const double* x, double* v, Index width) {
  for (Index at = 0; at < width; at += kSide) {
    const Strip own = load<Strip>(x + at);
    Strip sum = load<Strip>(v + at) + step.variance * own;
    for (Index j = 0; j < step.count; ++j)
      sum += step.with_earlier[j] * load<Strip>(step.before + (1 + j) * width + at);
    store(v + at, sum);
    const double* from = step.before + step.shift * width + at;
    Strip below = load<Strip>(from);
    for (Index j = 0; j < step.next_count; ++j) {
      const Strip same = load<Strip>(from + (1 + j) * width);
      store(step.after + (1 + j) * width + at, step.q * same + step.p * below + step.with_own[j] * own);
      below = same;
    }
    store(step.after + at, Strip{});
    store(step.after + (1 + step.next_count) * width + at, Strip{});
  }
}

void outer_products(const double* x, const double* v, Index rows, Index width, double* out) {
  for (Index j = 0; j < width; j += 4)
    for (Index at = 0; at < width; at += kSide) {
      Strip sums[4] = {};
      for (Index i = 0; i < rows; ++i) {
        const Strip right = load<Strip>(v + i * width + at);
        UNROLL for (int k = 0; k < 4; ++k) sums[k] += x[i * width + j + k] * right;
      }
      UNROLL for (int k = 0; k < 4; ++k)
          store(out + (j + k) * width + at, load<Strip>(out + (j + k) * width + at) + sums[k]);
    }
}

}  // namespace

#define FASTLOGIT_TABLE(isa) FASTLOGIT_TABLE_OF(isa)
#define FASTLOGIT_TABLE_OF(isa)                                             \
  extern const Kernels isa##_kernels;                                       \
  const Kernels isa##_kernels = {#isa,                                      \
                                 {load_rows<double>, load_rows<float>},     \
                                 {load_column<double>, load_column<float>}, \
                                 load_any,                                  \
                                 linear,                                    \
                                 linear_many,                               \
                                 logistic,                                  \
                                 gradient,                                  \
                                 gram,                                      \
                                 dots,                                      \
                                 weighted_rows,                             \
                                 scatter_rows,                              \
                                 sweep,                                     \
                                 advance_moments,                           \
                                 outer_products};
FASTLOGIT_TABLE(FASTLOGIT_KERNELS)

}  // namespace fastlogit
