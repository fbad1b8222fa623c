// The weighted sum of the fitted probabilities, and its gradient in the coefficients.
#pragma once

#include <numeric>

#include "pass/cross_products.hpp"

namespace fastlogit::passes {

struct Mean {
  struct Sums {
    double total = 0;
    Vector gradient;

    auto fields() { return std::tie(total, gradient); }
    void operator+=(const Sums& other) {
      total += other.total;
      add_sums(gradient, other.gradient);
    }
  };

  Vector coefficients;
  bool of_slopes = false;  // of mu (1 - mu) instead, which is the slope of mu in the linear predictor

  auto fields() { return std::tie(coefficients, of_slopes); }

  class Running : public Tally<Sums> {
   public:
    Running(const Shape& shape, const Mean& request)
        : Tally(CostPerRow::linear), request_(request), gradient_(shape, tables) {}

    void add(Tile& tile) override {
      tile.predict(request_.coefficients);
      tile.weigh(/*keep_means=*/true);
      // The tables sum x times the residual, and the derivative of mu is x times the weight.
      for (Index i = 0; i < tile.padded_rows; ++i)
        tile.residual[i] = tile.weight[i] * (request_.of_slopes ? tile.one_minus_mu[i] - tile.mu[i] : 1);
      *tables[total_at_] += request_.of_slopes ? std::accumulate(tile.weight, tile.weight + tile.rows, 0.0)
                                               : dot(tile.prior, tile.mu, tile.rows);
      gradient_.add(tile);
    }

    Sums finish() override { return {*tables[total_at_], gradient_.unpack()}; }

   private:
    const Mean& request_;
    GradientTables gradient_;
    const Index total_at_ = tables.reserve(1);
  };

  auto tally(const Shape& shape) const {
    shape.check_coefficients(coefficients);
    return std::make_unique<Running>(shape, *this);
  }
};

}  // namespace fastlogit::passes
