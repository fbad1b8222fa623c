#include "pass/predict.hpp"

#include "pass/tile.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {

void predict(const Block& block, const Basis& basis, const Vector& coefficients, bool as_probability,
             double* out, const Covariance* covariance, double* variance, int threads) {
  const Layout layout = block.layout();
  const Shape shape(layout, basis);
  shape.check_coefficients(coefficients);
  if (covariance) shape.check(*covariance);
  const int shares = threads_for(block.rows * (60.0 + 8 * (layout.numeric + length(layout.levels))), threads);
  parallel_for(shares, [&](int share) {
    Tile tile(layout, length(basis.derived), tile_capacity(block, 128));
    Rows rows{&block, share_start(block.rows, shares, share), share_start(block.rows, shares, share + 1)};
    while (rows.first < rows.last) {
      poll_interrupt();
      const Index first = rows.first;
      tile.load_response(rows);
      tile.load_predictors(rows, basis);
      rows.first += tile.rows;
      if (rows.first < rows.last) tile.look_ahead(rows);
      tile.predict(coefficients);
      if (as_probability) tile.weigh(/*keep_means=*/true);
      if (covariance) tile.quadratic_form(*covariance, tile.weight);
      for (Index i = 0; i < tile.rows; ++i) {
        const bool known = tile.prior[i] > 0 && !std::isnan(tile.eta[i]);
        out[first + i] = !known ? kNaN : as_probability ? tile.mu[i] : tile.eta[i];
        if (covariance) variance[first + i] = known ? std::max(tile.weight[i], 0.0) : kNaN;
      }
    }
  });
}

}  // namespace fastlogit
