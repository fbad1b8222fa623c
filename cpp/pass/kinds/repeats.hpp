// The sum of the rows' own weights, without their trials.
#pragma once

#include "pass/tally.hpp"

namespace fastlogit::passes {

struct Repeats {
  struct Sums {
    double total = 0;

    void operator+=(const Sums& other) { total += other.total; }
  };

  class Running : public Tally<Sums> {
   public:
    Running() : Tally(CostPerRow::none) {}

    void add(Tile& tile) override {
      for (Index i = 0; i < tile.rows; ++i) *tables[total_] += tile.own_weight(i);
    }

    Sums finish() override { return {*tables[total_]}; }

   private:
    const Index total_ = tables.reserve(1);
  };

  auto tally(const Shape&) const { return std::make_unique<Running>(); }
};

}  // namespace fastlogit::passes
