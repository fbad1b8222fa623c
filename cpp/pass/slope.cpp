#include "pass/slope.hpp"

namespace fastlogit {

passes::Mean::Sums slope_of_mean(const Block& block, const Block& moved, const Basis& basis,
                                 const Vector& coefficients, int threads) {
  const Layout layout = block.layout();
  const Shape shape(layout, basis);
  shape.check_coefficients(coefficients);
  require(moved.layout() == layout && moved.rows == block.rows, "the blocks differ in shape");
  const int shares =
      threads_for(block.rows * (120.0 + 16 * (layout.numeric + length(layout.levels))), threads);
  std::vector<passes::Mean::Sums> sums(shares);
  parallel_for(shares, [&](int share) {
    Tables tables;
    GradientTables gradient(shape, tables);
    tables.allocate();
    const Index capacity = tile_capacity(block, 128);
    Tile here(layout, shape.derived, capacity), there(layout, shape.derived, capacity);
    const Index last = share_start(block.rows, shares, share + 1);
    double total = 0;
    for (Index first = share_start(block.rows, shares, share); first < last; first += here.rows) {
      poll_interrupt();
      for (const auto& [tile, rows] : {std::pair{&here, &block}, {&there, &moved}}) {
        tile->load_response({rows, first, last});
        tile->load_predictors({rows, first, last}, basis);
        tile->predict(coefficients);
      }
      here.weigh(/*keep_means=*/true);
      // The rate is w (eta there - eta here), and w has the derivative w (1 - 2 mu) x.
      for (Index i = 0; i < here.padded_rows; ++i) {
        const double weight = here.weight[i], rate = weight * (there.eta[i] - here.eta[i]);
        total += rate;
        here.residual[i] = rate * (here.one_minus_mu[i] - here.mu[i]) - weight;
        there.residual[i] = weight;
      }
      gradient.add(here);
      gradient.add(there);
    }
    sums[share] = {total, gradient.unpack()};
  });
  for (int share = 1; share < shares; ++share) sums[0] += sums[share];
  return std::move(sums[0]);
}

}  // namespace fastlogit
