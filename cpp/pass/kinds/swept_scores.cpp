#include "pass/kinds/swept_scores.hpp"

namespace fastlogit::passes {
namespace {

class SweptScoreTally : public Tally<SweptScores::Sums> {
 public:
  SweptScoreTally(const Shape& shape, const SweptScores& request)
      : Tally(CostPerRow::quadratic),
        request_(request),
        n_(length(request.columns)),
        clusters_(shape.layout.clusters),
        scores_(tables.reserve((clusters_ ? clusters_ : n_) * n_)),
        whole_(shape.columns()),
        swept_(n_) {}

  void add(Tile& tile) override {
    tile.predict(request_.coefficients);
    tile.weigh(/*keep_means=*/true);
    if (!clusters_) square_residuals(tile, request_.units);
    for (Index i = 0; i < tile.rows; ++i) {
      if (!(tile.prior[i] > 0)) continue;
      tile.copy_row(i, whole_.data());
      for (Index k = 0; k < n_; ++k) swept_[k] = whole_[request_.columns[k]];
      for (const Tile::Levels& f : tile.cells)
        add_scaled(swept_.data(), -1, request_.means.row(f.first + f.level[i]), n_);
      if (clusters_)
        add_scaled(tables[scores_] + tile.cluster.level[i] * n_, tile.residual[i], swept_.data(), n_);
      for (Index k = 0; k < n_ && !clusters_; ++k)
        add_scaled(tables[scores_] + k * n_, tile.weight[i] * swept_[k], swept_.data(), k + 1);
    }
  }

  SweptScores::Sums finish() override {
    Matrix scores = tables.matrix(scores_, clusters_ ? clusters_ : n_, n_);
    if (!clusters_) mirror_lower_triangle(scores);
    return {std::move(scores)};
  }

 private:
  const SweptScores& request_;
  const Index n_, clusters_, scores_;
  Vector whole_, swept_;
};

}  // namespace

std::unique_ptr<Tally<SweptScores::Sums>> SweptScores::tally(const Shape& shape) const {
  shape.check_coefficients(coefficients);
  for (Index j : columns) require(j >= 0 && j < shape.columns(), "a column is out of range");
  require(means.rows == shape.layout.cells && means.cols >= length(columns), "the means' shape is wrong");
  return std::make_unique<SweptScoreTally>(shape, *this);
}

}  // namespace fastlogit::passes
