// How far a direction moves the rows inside a half-space towards their outcomes, and those outside it at all.
// This is what verifies separation.
#pragma once

#include "pass/tally.hpp"

namespace fastlogit::passes {

struct Extremes {
  struct Sums {
    double least_inside = kInfinity, most_inside = -kInfinity, largest_outside = 0;

    void operator+=(const Sums& other) {
      least_inside = std::min(least_inside, other.least_inside);
      most_inside = std::max(most_inside, other.most_inside);
      largest_outside = std::max(largest_outside, other.largest_outside);
    }
  };

  Vector direction;
  HalfSpace inside;

  auto fields() { return std::tie(direction, inside); }

  class Running : public Tally<Sums> {
   public:
    explicit Running(const Extremes& request) : Tally(CostPerRow::linear), request_(request) {}

    void add(Tile& tile) override {
      double* guide = tile.residual;
      std::copy_n(tile.signed_margins(request_.inside.direction), tile.rows, guide);
      const double* margin = tile.signed_margins(request_.direction);
      for (Index i = 0; i < tile.rows; ++i) {
        if (!(tile.prior[i] > 0)) continue;
        found_ += guide[i] > request_.inside.threshold ? Sums{margin[i], margin[i], 0}
                                                       : Sums{kInfinity, -kInfinity, std::abs(tile.eta[i])};
      }
    }

    void absorb(AnyTally& other) override { found_ += static_cast<Running&>(other).found_; }
    Sums finish() override { return found_; }

   private:
    const Extremes& request_;
    Sums found_;
  };

  auto tally(const Shape& shape) const {
    shape.check_coefficients(direction);
    shape.check_direction(inside.direction);
    return std::make_unique<Running>(*this);
  }
};

}  // namespace fastlogit::passes
