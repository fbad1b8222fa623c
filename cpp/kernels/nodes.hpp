// The logistic log-likelihood and its residuals at many values of a random intercept, for quadrature.
// Only kernels.cpp includes this.
#pragma once

#include "kernels/logistic.hpp"

namespace fastlogit {
namespace {

constexpr int kStripVectors = kNodeStrip / kLanes;

// A strip of nodes. Each row is taken with all of them at once, so a level of two rows fills the vectors as
// well as a large one. Since exp(eta + shift) is exp(eta) exp(shift), no exponential is needed for the pair.
struct NodeStrip {
  static constexpr double kModerate = 250;  // two such log-odds are within the range of exp_of_minus

  explicit NodeStrip(const double* from) {
    for (int k = 0; k < kNodeStrip; ++k) is_moderate &= __builtin_fabs(from[k]) < kModerate;
    UNROLL for (int k = 0; k < kStripVectors; ++k) {
      shifts[k] = load(from + k * kLanes);
      const Vec small = exp_of_minus(magnitude(shifts[k])), large = 1.0 / small;
      odds_ratios[k] = shifts[k] > 0.0 ? large : small;
      reciprocals[k] = shifts[k] > 0.0 ? small : large;
    }
  }

  // The odds of the less likely outcome, which are exp(-|eta + shift|).
  void find_lesser_odds(double eta, double odds, Vec (&lesser)[kStripVectors]) const {
    if (is_moderate && __builtin_fabs(eta) < kModerate) {
      const double odds_against = 1 / odds;
      UNROLL for (int k = 0; k < kStripVectors; ++k) {
        const Vec in_favour = odds * odds_ratios[k], against = odds_against * reciprocals[k];
        lesser[k] = in_favour < against ? in_favour : against;
      }
    } else {
      UNROLL for (int k = 0; k < kStripVectors; ++k) lesser[k] = exp_of_minus(magnitude(eta + shifts[k]));
    }
  }

  Vec shifts[kStripVectors], odds_ratios[kStripVectors], reciprocals[kStripVectors];
  bool is_moderate = true;
};

// The logarithm of a finite number that is at least 1.
inline Vec logarithm(Vec v) {
  constexpr std::uint64_t kFraction = (std::uint64_t{1} << 52) - 1;
  const Vec exponent = (Vec)(((Bits)v >> 52) | (Bits)splat(0x1p52)) - (0x1p52 + 1023);
  const Vec mantissa = (Vec)(((Bits)v & kFraction) | (Bits)splat(1));
  return exponent * 0.6931471805599453 + log_one_plus(mantissa - 1.0);
}

void node_losses(const LevelRows& rows, const double* shifts, double* losses) {
  // Rows of weight 1 share one logarithm. Each multiplies its argument by at most 2.
  constexpr Index kRowsInProduct = 512;
  const NodeStrip strip(shifts);
  Vec sums[kStripVectors] = {};
  for (Index first = 0; first < rows.count; first += kRowsInProduct) {
    Vec products[kStripVectors], lesser[kStripVectors];
    UNROLL for (int k = 0; k < kStripVectors; ++k) products[k] = splat(1);
    for (Index i = first; i < rows.count && i < first + kRowsInProduct; ++i) {
      const double y = rows.y[i], prior = rows.prior[i];
      strip.find_lesser_odds(rows.eta[i], rows.odds[i], lesser);
      UNROLL for (int k = 0; k < kStripVectors; ++k) {
        const Vec eta = rows.eta[i] + strip.shifts[k];
        sums[k] += eta * (eta > 0.0 ? splat(prior * (1.0 - y)) : splat(-prior * y));
        if (prior == 1) {
          products[k] += products[k] * lesser[k];
        } else {
          sums[k] += prior * log_one_plus(lesser[k]);
        }
      }
    }
    UNROLL for (int k = 0; k < kStripVectors; ++k) sums[k] += logarithm(products[k]);
  }
  UNROLL for (int k = 0; k < kStripVectors; ++k) store(losses + k * kLanes, sums[k]);
}

double node_residuals(const LevelRows& rows, const PosteriorNodes& nodes, const NodeResiduals& out) {
  Vec residuals[kNodeRows], weights[kNodeRows], weighted_values[kNodeRows], with_squares{};
  for (Index i = 0; i < rows.count; ++i) residuals[i] = weights[i] = weighted_values[i] = Vec{};
  for (Index first = 0; first < nodes.count; first += kNodeStrip) {
    const NodeStrip strip(nodes.shifts + first);
    for (Index i = 0; i < rows.count; ++i) {
      const double prior = rows.prior[i], events = prior * rows.y[i], non_events = prior * (1.0 - rows.y[i]);
      Vec lesser[kStripVectors], squares{};
      strip.find_lesser_odds(rows.eta[i], rows.odds[i], lesser);
      UNROLL for (int k = 0; k < kStripVectors; ++k) {
        const Index node = first + k * kLanes;
        const Vec likely = 1.0 / (1.0 + lesser[k]), unlikely = lesser[k] * likely;
        const Vec residual = rows.eta[i] + strip.shifts[k] > 0.0 ? events * unlikely - non_events * likely
                                                                 : events * likely - non_events * unlikely;
        const Vec probability = load(nodes.probabilities + node), value = load(nodes.values + node);
        const Vec weight = prior * likely * unlikely * probability;
        store(out.by_node + i * nodes.count + node, residual);
        residuals[i] += residual * probability;
        weights[i] += weight;
        weighted_values[i] += weight * value;
        squares += weight * value * value;
      }
      with_squares += squares;
    }
  }
  for (Index i = 0; i < rows.count; ++i) {
    out.mean_residual[i] = total(residuals[i]);
    out.mean_weight[i] = total(weights[i]);
    out.mean_weighted_value[i] = total(weighted_values[i]);
  }
  return total(with_squares);
}

// One strip of nodes for kColumns columns, whose sums stay in registers.
template <int kColumns>
void node_scores_patch(const double* x, Index stride, Index rows, const double* residuals, Index nodes,
                       double* table) {
  Vec sums[kColumns][kStripVectors] = {};
  for (Index i = 0; i < rows; ++i) {
    UNROLL for (int j = 0; j < kColumns; ++j) {
      UNROLL for (int k = 0; k < kStripVectors; ++k) sums[j][k] +=
          x[j * stride + i] * load(residuals + i * nodes + k * kLanes);
    }
  }
  UNROLL for (int j = 0; j < kColumns; ++j) {
    UNROLL for (int k = 0; k < kStripVectors; ++k) {
      double* to = table + j * nodes + k * kLanes;
      store(to, load(to) + sums[j][k]);
    }
  }
}

void node_scores(Columns x, const double* residuals, Index nodes, double* table) {
  for (Index j = 0; j < x.count;) {
    const Index left = x.count - j, width = left >= 4 ? 4 : left >= 2 ? 2 : 1;
    const auto patch = width == 4   ? node_scores_patch<4>
                       : width == 2 ? node_scores_patch<2>
                                    : node_scores_patch<1>;
    for (Index k = 0; k < nodes; k += kNodeStrip)
      patch(x.values + j * x.stride, x.stride, x.rows, residuals + k, nodes, table + j * nodes + k);
    j += width;
  }
}

}  // namespace
}  // namespace fastlogit
