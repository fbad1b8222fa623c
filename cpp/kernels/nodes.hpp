// The logistic log-likelihood and its residuals at many values of a random intercept, for quadrature.
// Only kernels.cpp includes this.
#pragma once

#include "kernels/logistic.hpp"

namespace fastlogit {
namespace {

// Each row is taken with a strip of nodes at once, so a level of two rows fills the vectors as well as a
// large one.
void node_losses(const LevelRows& rows, const double* shifts, double* losses) {
  constexpr int kVectors = kNodeStrip / kLanes;
  Vec sums[kVectors] = {};
  for (Index i = 0; i < rows.count; ++i) {
    const double y = rows.y[i], prior = rows.prior[i];
    UNROLL for (int k = 0; k < kVectors; ++k) {
      const Vec eta = rows.eta[i] + load(shifts + k * kLanes), size = magnitude(eta);
      sums[k] += prior * (size * (eta > 0.0 ? splat(1.0 - y) : splat(y)) + log_one_plus(exp_of_minus(size)));
    }
  }
  UNROLL for (int k = 0; k < kVectors; ++k) store(losses + k * kLanes, sums[k]);
}

double node_residuals(const LevelRows& rows, const PosteriorNodes& nodes, const NodeResiduals& out) {
  Vec with_squares{};
  for (Index i = 0; i < rows.count; ++i) {
    const double y = rows.y[i], prior = rows.prior[i];
    Vec residuals{}, weights{}, weighted_values{};
    for (Index k = 0; k < nodes.count; k += kLanes) {
      const Vec eta = rows.eta[i] + load(nodes.shifts + k), e = exp_of_minus(magnitude(eta));
      const Vec likely = 1.0 / (1.0 + e), unlikely = e * likely;
      const Vec residual =
          prior * (eta > 0.0 ? y * unlikely - (1.0 - y) * likely : y * likely - (1.0 - y) * unlikely);
      const Vec probability = load(nodes.probabilities + k), value = load(nodes.values + k);
      const Vec weight = prior * likely * unlikely * probability;
      store(out.by_node + i * nodes.count + k, residual);
      residuals += residual * probability;
      weights += weight;
      weighted_values += weight * value;
      with_squares += weight * value * value;
    }
    out.mean_residual[i] = total(residuals);
    out.mean_weight[i] = total(weights);
    out.mean_weighted_value[i] = total(weighted_values);
  }
  return total(with_squares);
}

}  // namespace
}  // namespace fastlogit
