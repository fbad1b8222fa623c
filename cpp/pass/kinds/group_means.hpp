// What Mean gives, for each of the rows' clusters.
#pragma once

#include "pass/tally.hpp"

namespace fastlogit::passes {

struct GroupMeans {
  struct Sums {
    Matrix by_group;  // a row for each: its weight, its total, and then that total's gradient

    auto fields() { return std::tie(by_group); }
    void operator+=(const Sums& other) { add_sums(by_group.values, other.by_group.values); }
  };

  Vector coefficients;

  auto fields() { return std::tie(coefficients); }

  class Running : public Tally<Sums> {
   public:
    Running(const Shape& shape, const Vector& at)
        : Tally(CostPerRow::linear),
          layout_(shape.layout),
          at_(at),
          width_(2 + layout_.cells + shape.columns()) {}

    void add(Tile& tile) override {
      tile.predict(at_);
      tile.weigh(/*keep_means=*/true);
      for (Index i = 0; i < tile.rows; ++i) {
        if (!(tile.prior[i] > 0)) continue;
        double* sums = tables[table_] + tile.cluster.level[i] * width_;
        sums[0] += tile.prior[i];
        sums[1] += tile.prior[i] * tile.mu[i];
        for (const Tile::Levels& f : tile.cells) sums[2 + f.first + f.level[i]] += tile.weight[i];
        tile.add_row(i, tile.weight[i], sums + 2 + layout_.cells);
      }
    }

    Sums finish() override { return {tables.matrix(table_, layout_.clusters, width_)}; }

   private:
    const Layout& layout_;
    const Vector& at_;
    const Index width_, table_ = tables.reserve(layout_.clusters * width_);
  };

  auto tally(const Shape& shape) const {
    shape.check_coefficients(coefficients);
    require(shape.layout.clusters > 0, "there are no groups");
    return std::make_unique<Running>(shape, coefficients);
  }
};

}  // namespace fastlogit::passes
