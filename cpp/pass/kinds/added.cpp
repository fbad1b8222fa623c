#include "pass/kinds/added.hpp"

namespace fastlogit::passes {
namespace {

void merge(Borders::Border& ours, const Borders::Border& theirs) {
  add_sums(ours.products, theirs.products);
  ours.score += theirs.score;
  ours.missing += theirs.missing;
  ours.least = std::min(ours.least, theirs.least);
  ours.most = std::max(ours.most, theirs.most);
}

// Extends the border's range to cover the values. Four running extremes let the comparisons overlap.
void widen(Borders::Border& border, const double* values, Index n) {
  double least[4], most[4];
  std::fill_n(least, 4, border.least);
  std::fill_n(most, 4, border.most);
  for (Index i = n / 4 * 4; i < n; ++i) {
    least[0] = std::min(least[0], values[i]);
    most[0] = std::max(most[0], values[i]);
  }
  for (Index i = 0; i + 4 <= n; i += 4)
    for (int k = 0; k < 4; ++k) {
      least[k] = std::min(least[k], values[i + k]);
      most[k] = std::max(most[k], values[i + k]);
    }
  border.least = *std::min_element(least, least + 4);
  border.most = *std::max_element(most, most + 4);
}

class BorderTally : public Tally<Borders::Sums> {
 public:
  BorderTally(const Shape& shape, const Borders& request)
      : Tally(CostPerRow::linear), request_(request), borders_(request.count) {
    for (Index k = 0; k < request.count; ++k) products_.emplace_back(shape, tables);
    repeats = request.count;
  }

  void add(Tile& tile) override {
    tile.predict(request_.coefficients);
    tile.weigh();
    double* residual = tile.eta;
    std::copy_n(tile.residual, tile.padded_rows, residual);
    for (Index k = 0; k < request_.count; ++k) {
      const double* values = tile.load_added(request_.first + k, 0);
      Borders::Border& border = borders_[k];
      border.missing += length(tile.gaps);
      border.score += dot(values, residual, tile.rows);
      widen(border, values, tile.rows);
      for (Index i = 0; i < tile.padded_rows; ++i) tile.residual[i] = tile.weight[i] * values[i];
      products_[k].add(tile);
    }
  }

  void absorb(AnyTally& other) override {
    for (Index k = 0; k < request_.count; ++k)
      merge(borders_[k], static_cast<BorderTally&>(other).borders_[k]);
  }

  Borders::Sums finish() override {
    for (Index k = 0; k < request_.count; ++k) borders_[k].products = products_[k].unpack();
    return {std::move(borders_)};
  }

 private:
  const Borders& request_;
  std::vector<Borders::Border> borders_;
  std::vector<GradientTables> products_;
};

void check_place(const Shape& shape, const Vector& coefficients) {
  shape.check_coefficients(coefficients);
  shape.check_independent_rows();
  require(shape.derived > 0, "an added column needs a derived one's place");
}

}  // namespace

std::unique_ptr<Tally<Derivatives>> Added::tally(const Shape& shape) const {
  check_place(shape, coefficients);
  const auto weigh = [this](Tile& tile) {
    tile.load_added(column, centre);
    tile.predict(coefficients);
    for (Index i : tile.gaps) tile.spare[i] = std::exchange(tile.prior[i], 0);
    const double deviance = tile.weigh();
    for (Index i : tile.gaps) tile.prior[i] = tile.spare[i];  // the next model has these rows
    return deviance;
  };
  return with_information ? tally_information(shape, weigh) : tally_gradient(shape, weigh);
}

void Borders::Sums::operator+=(const Sums& other) {
  require(borders.size() == other.borders.size(), "these sums are of different columns");
  for (Index k = 0; k < length(borders); ++k) merge(borders[k], other.borders[k]);
}

std::unique_ptr<Tally<Borders::Sums>> Borders::tally(const Shape& shape) const {
  check_place(shape, coefficients);
  return std::make_unique<BorderTally>(shape, *this);
}

}  // namespace fastlogit::passes
