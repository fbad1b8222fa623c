#include "pass/diagnostics.hpp"

#include "pass/tile.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

// share log(share / its fitted value), where that is 1 / (1 + exp(-eta)).
double divergence(double share, double eta) {
  return share > 0 ? share * (std::log(share) + std::max(-eta, 0.0) + std::log1p(std::exp(-std::abs(eta))))
                   : 0;
}

}  // namespace

Matrix diagnose(const Block& block, const Basis& basis, const Vector& coefficients, const Covariance& inverse,
                double rank, int threads) {
  const Layout layout = block.layout();
  const Shape shape(layout, basis);
  shape.check_coefficients(coefficients);
  shape.check(inverse);
  Matrix result(4, block.rows);
  const int shares = threads_for(block.rows * (200.0 + layout.numeric * layout.numeric), threads);
  parallel_for(shares, [&](int share) {
    Tile tile(layout, shape.derived, tile_capacity(block, 128));
    const Index last = share_start(block.rows, shares, share + 1);
    for (Index first = share_start(block.rows, shares, share); first < last; first += tile.rows) {
      poll_interrupt();
      tile.load_response({&block, first, last});
      tile.load_predictors({&block, first, last}, basis);
      tile.predict(coefficients);
      tile.weigh();
      double* variance = tile.mu;
      tile.quadratic_form(inverse, variance);
      for (Index i = 0; i < tile.rows; ++i) {
        const double y = tile.y[i], eta = tile.eta[i], prior = tile.prior[i] > 0 ? tile.prior[i] : kNaN;
        const double nan_if_left_out = std::isfinite(prior) ? 1 : kNaN;
        const double leverage = tile.weight[i] * std::max(variance[i], 0.0) * nan_if_left_out;
        // (y - mu) over the root of mu (1 - mu), in a form that keeps its digits in the tails.
        const double root_odds = std::exp(eta / 2);
        const double pearson =
            std::sqrt(prior) * ((y > 0 ? y / root_odds : 0) - (y < 1 ? (1 - y) * root_odds : 0));
        const double deviance = 2 * prior * std::max(divergence(y, eta) + divergence(1 - y, -eta), 0.0);
        result(0, first + i) = leverage;
        result(1, first + i) = std::pow(pearson / (1 - leverage), 2) * leverage / rank;
        result(2, first + i) = pearson;
        result(3, first + i) = std::copysign(std::sqrt(deviance), pearson);
      }
    }
  });
  return result;
}

}  // namespace fastlogit
