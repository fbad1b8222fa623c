#include "pass/kinds/level_means.hpp"

namespace fastlogit::passes {
namespace {

// A few rows at a time are spread out to a value for each level, and the kernels run along the levels.
class LevelMeanTally : public Tally<LevelMeans::Sums> {
 public:
  LevelMeanTally(const Shape& shape, const LevelMeans& request)
      : Tally(CostPerRow::quadratic),
        layout_(shape.layout),
        request_(request),
        width_(round_up(request.levels, 4)),
        batch_(std::clamp<Index>(kBatchValues / width_, 1, kMostRows)),
        size_(round_up(batch_ * width_, kRowMultiple)),
        spread_(5 * size_),
        shifts_(width_) {
    const double* b = request.coefficients.data() + layout_.cells + layout_.first_level();
    for (Index k = 0; k < length(layout_.levels); b += layout_.levels[k++]) {
      const bool is_main_effect = layout_.levels[k] == request.levels && !layout_.has_slopes[k];
      if (request.strides[k] && !is_main_effect) interactions_.push_back(k);
      for (Index level = 0; level < request.levels && request.strides[k] && is_main_effect; ++level)
        shifts_[level] += b[level] - b[0];
    }
  }

  void add(Tile& tile) override {
    tile.predict(request_.coefficients);
    for (Index first = 0; first < tile.rows; first += batch_) {
      const Index count = std::min(batch_, tile.rows - first);
      double *eta = spread_.data(), *prior = eta + size_, *minus_mean = prior + size_,
             *weight = minus_mean + size_, *zeros = weight + size_;
      for (Index i = 0; i < count; ++i) {
        spread(tile, first + i, eta + i * width_);
        if (prior[i * width_] != tile.prior[first + i])
          std::fill_n(prior + i * width_, width_, tile.prior[first + i]);
      }
      tile.kernel.logistic({eta, zeros, prior, true, minus_mean, weight, nullptr, nullptr},
                           round_up(count * width_, kRowMultiple), tile.ahead);
      const Target total{kLevelZero, nullptr, tables[totals_]};
      tile.kernel.scatter_rows(minus_mean, count, width_, &total, 1, width_);
      choose_targets(tile, first);
      tile.kernel.scatter_rows(weight, count, width_, targets_.data(), length(targets_), width_);
    }
  }

  LevelMeans::Sums finish() override {
    Indices moves(layout_.cells + layout_.first_level());
    for (Index f = 0; f < length(layout_.levels); ++f)
      moves.insert(moves.end(), layout_.levels[f], request_.strides[f]);
    Matrix by_level(request_.levels, 1 + layout_.size());
    for (Index level = 0; level < request_.levels; ++level) {
      by_level(level, 0) = -tables[totals_][level];
      for (Index k = 0; k < layout_.size(); ++k)
        if (const Index to = k + moves[k] * level; to < layout_.size())
          by_level(level, 1 + to) += tables[gradients_][k * width_ + level];
    }
    return {std::move(by_level)};
  }

 private:
  static constexpr Index kBatchValues = 768, kMostRows = 128;
  static constexpr std::int32_t kLevelZero[kMostRows] = {};

  void spread(const Tile& tile, Index i, double* __restrict eta) const {
    const double* slopes = request_.coefficients.data() + layout_.cells + layout_.first_level();
    const double own = tile.eta[i], *shifts = shifts_.data();
    for (Index level = 0; level < width_; level += 4)
      for (Index k = level; k < level + 4; ++k) eta[k] = own + shifts[k];
    for (Index k : interactions_) {
      const Tile::Levels& f = tile.factors[k];
      const Index stride = request_.strides[k], levels = request_.levels;
      require(f.level[i] + stride * (levels - 1) < layout_.levels[k], "the factor is not at its level 0");
      const double *b = slopes + f.first + f.level[i], multiplier = f.slopes() ? f.multiplier[i] : 1;
      for (Index level = 0; level < levels; ++level) eta[level] += multiplier * (b[level * stride] - b[0]);
    }
  }

  // Lists where the rows from `first` on are added in the table of gradients: one target for each term.
  void choose_targets(Tile& tile, Index first) {
    targets_.clear();
    double* table = tables[gradients_];
    for (const Tile::Levels& f : tile.cells)
      targets_.push_back({&f.level[first], nullptr, table + f.first * width_});
    table += layout_.cells * width_;
    const Columns x = tile.dense();
    for (Index j = 0; j < x.count; ++j, table += width_)
      targets_.push_back({kLevelZero, x.values + j * x.stride + first, table});
    for (const Tile::Levels& f : tile.factors)
      targets_.push_back(
          {&f.level[first], f.slopes() ? f.slopes() + first : nullptr, table + f.first * width_});
  }

  const Layout& layout_;
  const LevelMeans& request_;
  const Index width_, batch_, size_;
  const Index totals_ = tables.reserve(width_), gradients_ = tables.reserve(layout_.size() * width_);
  Buffer spread_;
  Vector shifts_;  // that the main effect gives every row
  Indices interactions_;
  std::vector<Target> targets_;
};

}  // namespace

std::unique_ptr<Tally<LevelMeans::Sums>> LevelMeans::tally(const Shape& shape) const {
  shape.check_coefficients(coefficients);
  require(!shape.derived && !shape.layout.sparse, "levels are spread only beside plain columns");
  require(levels > 0 && strides.size() == shape.layout.levels.size() &&
              std::all_of(strides.begin(), strides.end(), [](Index stride) { return stride >= 0; }),
          "each factor needs a stride");
  return std::make_unique<LevelMeanTally>(shape, *this);
}

}  // namespace fastlogit::passes
