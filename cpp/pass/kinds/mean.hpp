// The weighted sum of the fitted probabilities, and its gradient in the coefficients.
#pragma once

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

  auto fields() { return std::tie(coefficients); }

  class Running : public Tally<Sums> {
   public:
    Running(const Shape& shape, const Vector& at) : Tally(Work::linear), at_(at), gradient_(shape, tables) {}

    void add(Tile& tile) override {
      tile.predict(at_);
      tile.weigh(/*keep_means=*/true);
      *tables[total_at_] += dot(tile.prior, tile.mu, tile.rows);
      // The tables sum x times the residual, and the derivative of mu is x times the weight.
      std::copy_n(tile.weight, tile.rows, tile.residual);
      gradient_.add(tile);
    }

    Sums finish() override { return {*tables[total_at_], gradient_.unpack()}; }

   private:
    const Vector& at_;
    GradientTables gradient_;
    const Index total_at_ = tables.reserve(1);
  };

  auto tally(const Shape& shape) const {
    shape.check_coefficients(coefficients);
    return std::make_unique<Running>(shape, coefficients);
  }
};

}  // namespace fastlogit::passes
