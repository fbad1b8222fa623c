// The linear predictor X b, the logistic log-likelihood with its residuals and weights, and the gradient X'r.
// Only kernels.cpp includes this.
#pragma once

#include "kernels/simd.hpp"

namespace fastlogit {
namespace {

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

}  // namespace
}  // namespace fastlogit
