#include "pass/kinds/curvature.hpp"

namespace fastlogit::passes {
namespace {

// Each coefficient has its three sums side by side, so that an entry of X touches one cache line.
class DiagonalTally : public Tally<Derivatives> {
 public:
  DiagonalTally(const Layout& layout, const Vector& at)
      : Tally(CostPerRow::linear), layout_(layout), at_(at) {}

  void add(Tile& tile) override {
    tile.predict(at_);
    *tables[deviance_] += tile.weigh();
    const Index n = tile.rows;
    const double *residual = tile.residual, *weight = tile.weight;
    double* table = tables[sums_];
    const auto add_entry = [&](Index place, double x, double r, double w) {
      double* to = table + kSums * place;
      to[0] += x * r;
      to[1] += x * w;
      to[2] += x * x * w;
    };
    const Columns dense = tile.dense();
    for (Index j = 0; j < dense.count; ++j) {
      const double* x = dense.values + j * dense.stride;
      for (Index i = 0; i < n; ++i) tile.spare[i] = x[i] * weight[i];
      double* to = table + kSums * (layout_.cells + j);
      to[0] += dot(x, residual, n);
      to[1] += dot(x, weight, n);
      to[2] += dot(x, tile.spare, n);
    }
    const Index first = layout_.cells + layout_.first_level();
    const bool is_large = layout_.sparse > 20'000;
    for (Index i = 0; i < n && (tile.level_count || layout_.cells); ++i) {
      const double r = residual[i], w = weight[i];
      for (Index k = layout_.sparse ? tile.sparse_starts[i] : 0; is_large && k < tile.sparse_starts[i + 1];
           ++k)
        tile.fetch_for_entry(k, table + kSums * first, kSums);
      for (const Tile::Levels& f : tile.cells) add_entry(f.first + f.level[i], 1, r, w);
      tile.for_each_entry(i, [&](Index at, double x) { add_entry(first + at, x, r, w); });
    }
  }

  Derivatives finish() override {
    const Index size = layout_.size();
    Derivatives sums{*tables[deviance_], Vector(size), {}, {}, {}, Vector(size), Vector(size)};
    const double* from = tables[sums_];
    for (Index k = 0; k < size; ++k, from += kSums) {
      sums.gradient[k] = from[0];
      sums.with_constant[k] = from[1];
      sums.diagonal[k] = from[2];
    }
    sums.weight = sums.diagonal[layout_.cells];
    return sums;
  }

 private:
  static constexpr Index kSums = 3;

  const Layout& layout_;
  const Vector& at_;
  const Index deviance_ = tables.reserve(1), sums_ = tables.reserve(kSums * layout_.size());
};

}  // namespace

std::unique_ptr<Tally<Derivatives>> Diagonal::tally(const Shape& shape) const {
  shape.check_coefficients(coefficients);
  shape.check_independent_rows();
  require(!shape.derived, "the diagonal is only of plain columns");
  return std::make_unique<DiagonalTally>(shape.layout, coefficients);
}

std::unique_ptr<Tally<Derivatives>> Curvature::tally(const Shape& shape) const {
  shape.check_coefficients(coefficients);
  shape.check_coefficients(direction);
  shape.check_independent_rows();
  // The sparse columns' two values lie side by side, so that one load and one product serve both.
  using Pair = double __attribute__((vector_size(16)));
  const auto pairs = std::make_shared<std::vector<Pair>>(shape.levels() * (shape.layout.sparse > 0));
  for (Index k = 0, first = shape.layout.size() - shape.levels(); k < length(*pairs); ++k)
    (*pairs)[k] = Pair{coefficients[first + k], direction[first + k]};
  return tally_gradient(shape, [this, pairs](Tile& tile) {
    double *eta = tile.eta, *along = tile.mu;
    std::copy_n(tile.offset, tile.padded_rows, eta);
    std::fill_n(along, tile.padded_rows, 0.0);
    tile.add_linear(coefficients, eta, /*with_sparse=*/false);
    tile.add_linear(direction, along, /*with_sparse=*/false);
    if (tile.layout.sparse)
      tile.gather_sparse(pairs->data(), [=](Index i, Pair sums) {
        eta[i] += sums[0];
        along[i] += sums[1];
      });
    tile.weigh();
    for (Index i = 0, n = tile.padded_rows; i < n; ++i) tile.residual[i] = tile.weight[i] * along[i];
    return 0.0;
  });
}

}  // namespace fastlogit::passes
