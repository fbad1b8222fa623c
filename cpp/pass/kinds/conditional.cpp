#include "pass/kinds/conditional.hpp"

#include "pass/cross_products.hpp"
#include "pass/likelihoods/conditional.hpp"

namespace fastlogit::passes {
namespace {

class ConditionalTally : public Tally<Derivatives> {
 public:
  ConditionalTally(const Shape& shape, const Conditional& request)
      : Tally(CostPerRow::quadratic),
        request_(request),
        columns_(shape.columns()),
        width_(round_up(columns_ + 1, 4)),
        gradient_(shape, tables) {}

  void add(Tile& tile) override {
    x_.resize(tile.capacity * width_);
    v_.assign(tile.rows * width_, 0.0);
    std::fill_n(tile.spare, tile.padded_rows, 1.0);
    tile.kernel.weighted_rows(tile.dense(), tile.spare, tile.spare, x_.data(), width_);
    tile.predict(request_.coefficients);
    const auto centred = [&](Index first, Index last) {
      centre(first, last, tile.weight);
      return Stratum::Rows{x_.data(), v_.data(), width_};
    };
    const bool wants_information = request_.wanted == Conditional::information;
    *tables[deviance_] += wants_information ? likelihood_.weigh_and_visit(tile, centred) : tile.weigh();
    for (Index i = 0; i < tile.rows; ++i) *tables[weight_] += tile.weight[i];
    if (!wants_information)
      tile.for_each_group([&](Index first, Index last) { square_score(tile, first, last); });
    tile.kernel.outer_products(x_.data(), v_.data(), tile.rows, width_, tables[products_]);
    gradient_.add(tile);
  }

  Derivatives finish() override {
    Derivatives sums{*tables[deviance_], gradient_.unpack(), Matrix(columns_, columns_), {}};
    const double* products = tables[products_];
    for (Index i = 1; i < columns_; ++i)
      for (Index j = 1; j < columns_; ++j)
        sums.information(i, j) = (products[i * width_ + j] + products[j * width_ + i]) / 2;
    sums.information(0, 0) = *tables[weight_];  // the constant has no place in this model
    return sums;
  }

 private:
  // Subtracts the stratum's weighted mean. A shift changes nothing but the rounding, which this one
  // minimises.
  void centre(Index first, Index last, const double* weight) {
    mean_.assign(width_, 0.0);
    for (Index i = first; i < last; ++i) add_scaled(mean_.data(), weight[i], &x_[i * width_], width_);
    const double total = mean_[0];
    for (Index i = first; i < last && total > 1e-290; ++i)
      add_scaled(&x_[i * width_], -1 / total, mean_.data(), width_);
  }

  // The stratum's first row becomes its score, so that the sum of x v' is the meat.
  void square_score(const Tile& tile, Index first, Index last) {
    double weight = 0, *score = &v_[first * width_];
    for (Index i = first; i < last; ++i) {
      add_scaled(score, tile.residual[i], &x_[i * width_], width_);
      if (tile.prior[i] > 0) weight = tile.own_weight(i);
    }
    const bool repeats = request_.wanted == Conditional::squared_scores && weight > 0;
    for (Index j = 0; j < width_; ++j) x_[first * width_ + j] = repeats ? score[j] / weight : score[j];
  }

  const Conditional& request_;
  const Index columns_, width_;
  ConditionalTileLikelihood likelihood_;
  GradientTables gradient_;
  const Index deviance_ = tables.reserve(1), weight_ = tables.reserve(1),
              products_ = tables.reserve(width_ * width_);
  Vector x_, v_, mean_;  // by rows
};

}  // namespace

std::unique_ptr<Tally<Derivatives>> Conditional::tally(const Shape& shape) const {
  shape.check_coefficients(coefficients);
  require(shape.layout.has_strata, "there are no strata");
  return std::make_unique<ConditionalTally>(shape, *this);
}

}  // namespace fastlogit::passes
