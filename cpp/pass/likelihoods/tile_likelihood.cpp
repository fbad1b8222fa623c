// The ordinary binomial likelihood of independent rows, and the choice among the likelihoods.
#include "pass/likelihoods/tile_likelihood.hpp"

#include "pass/likelihoods/conditional.hpp"
#include "pass/tile.hpp"

namespace fastlogit {
namespace {

class IndependentTileLikelihood final : public TileLikelihood {
 public:
  double weigh(Tile& tile, bool keep_means) override { return weigh_as_independent(tile, keep_means); }

  // A row that has both events and non-events can never be fitted perfectly, so its margin is 0.
  void find_margins(Tile& tile, double* margins) override {
    const double *y = tile.y, *eta = tile.eta;
    for (Index i = 0; i < tile.rows; ++i) margins[i] = y[i] == 1 ? eta[i] : y[i] == 0 ? -eta[i] : 0;
  }

  bool keeps_columns() const override { return true; }
  bool has_independent_rows() const override { return true; }
};

}  // namespace

std::unique_ptr<TileLikelihood> likelihood_for(const Layout& layout) {
  if (layout.has_strata) return std::make_unique<ConditionalTileLikelihood>();
  return std::make_unique<IndependentTileLikelihood>();
}

double logistic_deviance(Tile& tile, const Logistic& rows, Index count) {
  // The kernel takes one logarithm of a product over its rows, which could overflow with more than this.
  constexpr Index kMostRows = 512;
  double loss = 0;
  for (Index i = 0; i < count; i += kMostRows) {
    const Logistic some{rows.eta + i,
                        rows.y + i,
                        rows.prior + i,
                        rows.prior_is_binary,
                        rows.residual + i,
                        rows.weight + i,
                        rows.mu ? rows.mu + i : nullptr,
                        rows.mu ? rows.one_minus_mu + i : nullptr};
    loss += tile.kernel.logistic(some, std::min(kMostRows, count - i), tile.ahead);
  }
  return 2 * loss;
}

double weigh_as_independent(Tile& tile, bool keep_means) {
  const Logistic rows{tile.eta,
                      tile.y,
                      tile.prior,
                      tile.prior_is_binary,
                      tile.residual,
                      tile.weight,
                      keep_means ? tile.mu : nullptr,
                      tile.one_minus_mu};
  return logistic_deviance(tile, rows, tile.padded_rows);
}

}  // namespace fastlogit
